"""A convolution fused with the work before and after it, so that little goes through memory.

Batch norm needs the whole batch between two convolutions, so one array a layer must be written.
All the rest (normalising, the activation, dropout, moments and pooling) is done on a chunk of rows
while it is in the cache, and done again in the backward pass rather than stored.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.networks.layers.cpu.chunks import chunk_rows, scan_chunks, written
from sleepjax.networks.layers.cpu.conv_forms import choose_form
from sleepjax.networks.layers.cpu.peaks import peaks, spread
from sleepjax.networks.layers.sliding import Sliding


class Deferred(NamedTuple):
    """An (n, time, width) array that is computed where it is read, any rows at a time.

    Attributes
    ----------
    compute : function
        ``(rows, shared, seeds) -> array``. It closes over no traced value.
    rows : pytree of float arrays
        What has an entry for each row.
    shared : pytree of float arrays
        What is the same for all rows.
    seeds : array or None
        Each row's seed for dropout.
    """

    compute: Callable[[Any, Any, Any], Array]
    rows: Any
    shared: Any
    seeds: Array | None
    shape: tuple[int, ...]
    dtype: Any

    @classmethod
    def of(cls, x: Float[Array, "n time width"]) -> "Deferred":
        return cls(lambda rows, *_: rows, x, None, None, x.shape, x.dtype)

    def value(self) -> Float[Array, "n time width"]:
        return self.compute(self.rows, self.shared, self.seeds)


class Summary(NamedTuple):
    """What a convolution leaves for the rest of its block."""

    values: tuple[Float[Array, "n steps width"], ...]
    """Its output, or the highest of each pooling window and, if asked for, the lowest."""
    moments: tuple[Float[Array, "n width"], ...]
    """If asked for, each row's mean and variance over time, before pooling."""


def convolved(x: Deferred, kernel: Float[Array, "size n_in n_out"], windows: Sliding) -> Deferred:
    """The convolution of ``x``, itself deferred."""
    weights, apply = choose_form(kernel, windows, x.shape[0], x.dtype)
    before = x.compute

    def compute(rows: Any, shared: Any, seeds: Any) -> Array:
        return apply(before(rows, shared[0], seeds), shared[1])

    shape = x.shape[0], windows.steps, kernel.shape[-1]
    return x._replace(compute=compute, shared=(x.shared, weights), shape=shape)


def summarize(
    y: Deferred,
    pool: Sliding | None = None,
    *,
    lowest: bool = False,
    moments: bool = False,
    rematerialize: bool = False,
) -> Summary:
    """Compute ``y`` chunk by chunk, and keep of it what :class:`Summary` lists.

    With ``rematerialize``, the compiler may not keep the forward pass's values in place of
    computing them again, and an output that is pooled is not kept either.
    """
    compute, (n, steps, width), dtype = y.compute, y.shape, y.dtype
    size = chunk_rows(n, steps * width)
    sides = (False, True) if lowest else (False,)
    keeps_output = moments and not (rematerialize and pool)

    def forward(rows: Any, shared: Any, seeds: Any) -> tuple[Summary, Any]:
        def chunk(_: None, inputs: Any) -> tuple[None, Any]:
            output = written(compute(inputs[0], shared, inputs[1]))
            found = [peaks(output, pool, side) for side in sides] if pool else []
            return None, (output, found, _moments(output) if moments else ())

        output, found, stats = scan_chunks(chunk, None, (rows, seeds), size)[1]
        summary = Summary(tuple(peak for peak, _ in found) or (output,), stats)
        saved = output if keeps_output else None, [which for _, which in found], stats[:1]
        return summary, (shared, (rows, seeds, *saved))

    def backward(saved: Any, cotangent: Summary) -> tuple[Any, Any, None]:
        if rematerialize:
            saved, cotangent = jax.lax.optimization_barrier((saved, cotangent))
        shared, arrays = saved

        def chunk(total: Any, inputs: Any) -> tuple[Any, Any]:
            (rows, seeds, output, which, means), (d_values, d_moments) = inputs
            again, pull_back = jax.vjp(lambda a, b: compute(a, b, seeds), rows, shared)
            dy = d_values[0]
            if pool:
                dy = sum(spread(d, w, pool, steps) for d, w in zip(d_values, which, strict=True))
            if moments:
                centered = (output if keeps_output else again) - means[0][:, None]
                dy += (d_moments[0] / steps)[:, None] + (2 / steps * d_moments[1])[
                    :, None
                ] * centered
            d_rows, d_shared = pull_back(dy.astype(dtype))
            return jax.tree.map(jnp.add, total, d_shared), d_rows

        zeros = jax.tree.map(jnp.zeros_like, shared)
        d_shared, d_rows = scan_chunks(chunk, zeros, (arrays, cotangent), size)
        return d_rows, d_shared, None

    run = jax.custom_vjp(lambda *args: forward(*args)[0])
    run.defvjp(forward, backward)
    return run(y.rows, y.shared, y.seeds)


def _moments(y: Float[Array, "n time width"]) -> tuple[Array, Array]:
    y = y.astype(jnp.float32)
    mean = y.mean(1)
    return mean, jnp.square(y - mean[:, None]).mean(1)
