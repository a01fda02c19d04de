"""Max pooling after a convolution, written so that its gradient fuses into its readers.

With the pool's windows on an axis of their own, that gradient is a broadcast and a mask. It is
then never written to memory, and nor is the activation before the pool.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from sleepjax.networks.layers.conv import convolve
from sleepjax.networks.layers.platform import platform
from sleepjax.networks.layers.sliding import Sliding

WIDEST_POOL = 32
"""Its places take five bits, which moves a float32 by at most 4e-6 of itself."""

_Windows = Float[Array, "n windows size width"]
_Inside = Bool[np.ndarray, "windows size 1"]


def convolve_by_window(
    x: Float[Array, "n time n_in"],
    kernel: Float[Array, "taps n_in width"],
    windows: Sliding,
    pool: Sliding,
) -> tuple[_Windows, _Inside]:
    """A convolution, cut into the windows of ``pool``, and which places are not padding.

    The windows must not overlap. One more holds any last steps that the pool leaves out.
    """
    count = max(-(-(pool.left + windows.steps) // pool.size), pool.steps)
    places = np.arange(count * pool.size).reshape(count, pool.size, 1) - pool.left
    inside = (places >= 0) & (places < windows.steps)
    if platform() != "tpu":
        after = count * pool.size - pool.left - windows.steps
        y = jnp.pad(convolve(x, kernel, windows), ((0, 0), (pool.left, after), (0, 0)))
        return y.reshape(len(y), count, pool.size, -1), inside
    # A TPU fuses nothing across that reshape. So the convolution itself yields the new axis: the
    # kernel stands once for each place of a window, and a second, padded axis runs over them.
    size, stride = pool.size, windows.stride
    wide = windows.tiled(size)._replace(left=windows.left + pool.left * stride, steps=count)
    shifts = (((size - 1 - place) * stride, place * stride) for place in range(size))
    copies = jnp.stack([jnp.pad(kernel, (pads, (0, 0), (0, 0))) for pads in shifts], 1)
    y = jax.lax.conv_general_dilated(
        x[:, :, None],
        copies.astype(x.dtype),
        (wide.stride, 1),
        [wide.padding(x.shape[1]), (size - 1, size - 1)],
        dimension_numbers=("NWHC", "WHIO", "NWHC"),
    )
    return y, inside


def take_best(
    y: _Windows, inside: _Inside, merit: Callable[[Array], Array]
) -> Float[Array, "n windows width"]:
    """Of each window, the first value whose ``merit`` is highest.

    The value and its place travel as one number, with the place in the last bits of the float32.
    Asked for two arrays, XLA would read ``y`` twice.
    """
    n, _, size, width = y.shape
    flat = jax.lax.stop_gradient(y).reshape(n, -1, width)  # XLA fuses strided slices best.
    best, marked = jnp.float32(-np.inf), jnp.int32(0)
    for place in range(size):
        values = jax.lax.slice_in_dim(flat, place, None, size, 1)
        own = jnp.where(inside[:, place], jax.lax.stop_gradient(merit(values)), -np.inf)
        bits = values.astype(jnp.float32).view(jnp.int32) & ~_place_bits(y) | place
        is_better = (own > best) | jnp.isnan(own)
        best, marked = jnp.maximum(best, own), jnp.where(is_better, bits, marked)
    return _taken(y, jax.lax.optimization_barrier(marked))


def _place_bits(y: _Windows) -> int:
    return 2 ** (y.shape[2] - 1).bit_length() - 1


@jax.custom_jvp
def _taken(y: _Windows, marked: Int[Array, "n windows width"]) -> Float[Array, "n windows width"]:
    """The values in ``marked``, with the gradient of the places in ``y`` that they came from."""
    return (marked & ~_place_bits(y)).view(jnp.float32)


@_taken.defjvp
def _taken_tangent(inputs: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    y, marked = inputs
    differs = (marked[:, :, None] ^ jnp.arange(y.shape[2])[:, None]) & _place_bits(y)
    chosen = jnp.where(differs == 0, tangents[0], 0)
    return _taken(y, marked), chosen.sum(2, y.dtype).astype(jnp.float32)
