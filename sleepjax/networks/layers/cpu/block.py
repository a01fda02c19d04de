"""Convolution blocks whose normalisation, activation and dropout happen as the next one reads."""

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.networks.layers.conv import with_fill
from sleepjax.networks.layers.cpu.fused import Deferred, convolved, summarize
from sleepjax.networks.layers.dropout import drop, row_seeds
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.patches import patch_moments, patches

if TYPE_CHECKING:
    from sleepjax.networks.layers.block import ConvBlock


def run_in_chunks(
    layers: Sequence["ConvBlock"], x: Float[Array, "n time n_in"], mode: Mode
) -> tuple[Array, ...]:
    """The output of each of ``layers`` in a row."""
    outputs = [Deferred.of(x)]
    for layer in layers:
        defer = _defer_whole if layer.has_few_taps else _defer
        outputs.append(defer(layer, outputs[-1], mode))
    return tuple(output.value() for output in outputs[1:])


def _defer(layer: "ConvBlock", x: Deferred, mode: Mode) -> Deferred:
    """The block's output, with all that follows its pooling left for the reader to compute.

    Pooling comes first, so that the rest works on fewer values. That is exact: the rest is a
    function of one value that never rises and then falls, and so is greatest at a window's
    highest or lowest value.
    """
    block, kernel, windows = layer.block, layer.conv.kernel[...], layer.conv.windows(x.shape[1])
    pool, norm = layer.pooling(windows.steps), layer.norm
    # Where the rest never falls, and keeps its direction, the highest value alone will do.
    sign = 1.0 if norm is None or not pool else jnp.where(norm.scale[...] < 0, -1, 1)
    batch_stats = norm is not None and mode.batch_stats
    values, moments = summarize(
        convolved(x, kernel * sign, windows),
        pool,
        lowest=block.activation in ("prelu", "gelu"),
        moments=batch_stats or layer.gate is not None,
        rematerialize=mode.rematerialize,
    )
    batch = None
    if batch_stats:
        batch = sign * moments[0].mean(0), moments[1].mean(0) + moments[0].var(0)
    scale, offset = layer.affine(batch)
    layer.track(batch, x.shape, mode)
    scale, gate, dtype = scale * sign, None, x.dtype
    if layer.gate is not None:
        gate = jax.nn.sigmoid(layer.gate(moments[0] * scale + offset))[:, None]

    def compute(rows: Any, shared: Any, seeds: Any) -> Array:
        (values, gate), (scale, offset, slope) = rows, shared
        if gate is not None:
            scale, offset = scale * gate, offset * gate
        y = reduce(jnp.maximum, [block.activate(v * scale + offset, slope) for v in values])
        if pool and block.pool:
            y = with_fill(y, pool.padded(windows.steps), block.pool.fill)
        return drop(y, block.dropout, seeds).astype(dtype)

    seeds = row_seeds(x.shape[0], block.dropout, mode)
    shared = scale, offset, _slope(layer)
    return Deferred(compute, (values, gate), shared, seeds, values[0].shape, dtype)


def _defer_whole(layer: "ConvBlock", before: Deferred, mode: Mode) -> Deferred:
    """Defer a convolution of a few taps too: its moments follow from those of its patches."""
    x, block, kernel = before.value(), layer.block, layer.conv.kernel[...]
    windows, batch, dtype = layer.conv.windows(x.shape[1]), None, x.dtype
    if layer.norm is not None and mode.batch_stats:
        batch = patch_moments(patches(x, windows), kernel)
    scale, offset = layer.affine(batch)
    layer.track(batch, x.shape, mode)
    y = convolved(Deferred.of(x), kernel * scale, windows)
    convolve = y.compute

    def compute(rows: Any, shared: Any, seeds: Any) -> Array:
        weights, offset, slope = shared
        activated = block.activate(convolve(rows, weights, None) + offset, slope)
        return drop(activated, block.dropout, seeds).astype(dtype)

    seeds = row_seeds(len(x), block.dropout, mode)
    return y._replace(compute=compute, shared=(y.shared, offset, _slope(layer)), seeds=seeds)


def _slope(layer: "ConvBlock") -> Array | None:
    return None if layer.slope is None else layer.slope[...]
