"""Three ways to compute one convolution, and the choice among them.

A form is a pair: weights made from the kernel, once for a batch, and a function that applies them
to any of its rows.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sleepjax.networks.layers.cpu.chunks import chunk_rows, written
from sleepjax.networks.layers.platform import as_matrix
from sleepjax.networks.layers.sliding import Sliding, shift

Form = tuple[Any, Callable[[Array, Any], Array]]

_FEW_CHANNELS, _WIDE_PRODUCT, _MOST_OUTPUTS = 8, 64, 16
_WINOGRAD_SIZES, _NARROW = range(3, 10), 128
# A tuned form repays its longer compilation from this many multiplications in a batch.
_MUCH_WORK = 40_000_000


def choose_form(
    kernel: Float[Array, "size n_in n_out"], windows: Sliding, rows: int, dtype: Any
) -> Form:
    """The quickest form for a batch of ``rows`` of type ``dtype``."""
    size, n_in, n_out = kernel.shape
    if n_in <= _FEW_CHANNELS or windows.stride > 1 or size == 1:
        return banded(kernel, windows)
    # Inside a loop over chunks, the gradient of XLA's convolution is some fifty times slower.
    looped = chunk_rows(rows, windows.steps * n_out) < rows
    if not looped and rows * windows.steps * kernel.size < _MUCH_WORK:
        return native(kernel, windows)
    return (winograd if size in _WINOGRAD_SIZES and dtype == jnp.float32 else banded)(
        kernel, windows
    )


def native(kernel: Float[Array, "size n_in n_out"], windows: Sliding) -> Form:
    """XLA's own convolution. Padding inside it would take the gradient off the fast path."""

    def apply(x: Array, kernel: Array) -> Array:
        return jax.lax.conv_general_dilated(
            shift(x, windows.left, windows.span),
            kernel.astype(x.dtype),
            (windows.stride,),
            "VALID",
            dimension_numbers=("NWC", "WIO", "NWC"),
        )

    return kernel, apply


def banded(kernel: Float[Array, "size n_in n_out"], windows: Sliding) -> Form:
    """One matrix product of patches.

    With few output channels, each patch yields several steps through a banded matrix, so that the
    product is wide enough to fill the vector units.
    """
    size, _, n_out = kernel.shape
    tile = min(max(_WIDE_PRODUCT // n_out, 1), _MOST_OUTPUTS, -(-size // windows.stride))
    tiles = windows.tiled(tile)
    starts = np.arange(tile)[:, None] * windows.stride
    band = np.arange(tiles.size)[:, None, None] == starts + np.arange(size)
    matrix = jnp.einsum("ptk,kio->pito", band.astype("f4"), kernel, precision="highest")

    def apply(x: Array, matrix: Array) -> Array:
        strides = tiles.strides(x).reshape(len(x), -1, tiles.stride * x.shape[-1])
        parts = [
            strides[:, i : i + tiles.steps, : len(matrix) - i * strides.shape[-1]]
            for i in range(tiles.reach)
        ]
        y = as_matrix(jnp.concatenate(parts, -1)) @ matrix.astype(x.dtype)
        y = y.reshape(len(x), -1, n_out)[:, : windows.steps]
        return written(y) if tile > 1 else y

    return matrix.reshape(-1, tile * n_out), apply


def winograd(kernel: Float[Array, "size n_in n_out"], windows: Sliding) -> Form:
    """Winograd's minimal filtering at stride 1 (Lavin and Gray 2016).

    ``tile`` steps take ``tile + size - 1`` matrix products, not ``tile * size``. The polynomials
    are evaluated at evenly spread directions, which keeps the relative error under 1e-5.
    """
    size = len(kernel)
    tile = max(9 - size, 4)
    points = tile + size - 1
    angles = np.pi * np.arange(points)[:, None] / points

    def powers(count: int) -> np.ndarray:
        return np.cos(angles) ** np.arange(count)[::-1] * np.sin(angles) ** np.arange(count)

    into, out_of = np.linalg.inv(powers(points)).T, powers(tile)

    def transform(x: Array, tiles: Sliding, matrix: np.ndarray) -> Float[Array, "points rows d"]:
        taps = tiles.taps(written(tiles.strides(x)))
        columns = matrix.T.astype("f4")[..., None, None, None]
        total = sum(column * tap[None] for column, tap in zip(columns, taps, strict=True))
        return jnp.reshape(total, (points, -1, x.shape[-1]))

    def restore(products: Array, rows: int, steps: int) -> Array:
        total = sum(
            row[:, None] * products[i, :, None] for i, row in enumerate(out_of.astype("f4"))
        )
        return jnp.reshape(total, (rows, -1, products.shape[-1]))[:, :steps]

    def prepare(kernel: Array) -> Array:
        return jnp.einsum("pk,kio->pio", powers(size).astype("f4"), kernel, precision="highest")

    @jax.custom_vjp
    def apply(x: Array, weights: tuple[Array, Array]) -> Array:
        return restore(transform(x, windows.tiled(tile), into) @ weights[0], len(x), windows.steps)

    def pull_back(saved: tuple[Array, Array], dy: Array) -> tuple[Array, Any]:
        x, mirrored = saved
        tiles = Sliding(size, 1, size - 1 - windows.left, x.shape[1]).tiled(tile)
        spectrum = transform(dy, tiles, into)
        turned = spectrum.mT
        if dy.shape[-1] <= _NARROW:  # Eigen is slow on a narrow factor that it must transpose.
            spectrum = written(spectrum)
            turned = written(spectrum.mT)
        gradient = turned @ transform(x, Sliding(tile, tile, 0, tiles.steps), out_of)
        return restore(spectrum @ mirrored, *x.shape[:2]), (None, gradient)

    # The backward pass is a convolution with the mirrored kernel, and shares its transform of dy
    # with the kernel's gradient. The whole of that gradient flows through the mirrored weights.
    apply.defvjp(lambda x, weights: (apply(x, weights), (x, weights[1])), pull_back)
    return (prepare(jax.lax.stop_gradient(kernel)), prepare(kernel[::-1].mT)), apply
