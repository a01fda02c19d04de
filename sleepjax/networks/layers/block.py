"""The convolution block from which every waveform encoder is built."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import partial, reduce
from typing import Any, Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.conv import Conv, output_length, with_fill
from sleepjax.networks.layers.dropout import drop, row_seeds
from sleepjax.networks.layers.fused import Deferred, convolved, summarize
from sleepjax.networks.layers.linear import MLP
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.norm import BatchNorm
from sleepjax.networks.layers.sliding import Padding, Sliding
from sleepjax.networks.layers.weights import Rng, param

_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "relu": jax.nn.relu,
    "leaky_relu": jax.nn.leaky_relu,
    "gelu": partial(jax.nn.gelu, approximate=False),
    "none": lambda x: x,
}
_TINY_PATCH = 8


@dataclass(frozen=True)
class Pool:
    """Max pooling, padded with ``fill``."""

    size: int
    stride: int
    padding: Padding = 0
    fill: float = -float("inf")


@dataclass(frozen=True)
class Block:
    """Convolution, batch norm, gate, activation, pooling and dropout, in that order.

    ``gate`` is the hidden width of a squeeze-and-excitation gate, or 0 for none.
    """

    width: int
    size: int
    stride: int = 1
    padding: Padding = "same"
    bias: bool = False
    norm: bool = True
    momentum: float = 0.9
    epsilon: float = 1e-5
    gate: int = 0
    activation: Literal["relu", "leaky_relu", "gelu", "prelu", "none"] = "relu"
    pool: Pool | None = None
    dropout: float = 0.0

    def length(self, length: int) -> int:
        """Steps that come out when ``length`` go in."""
        length = output_length(length, self.size, self.stride, self.padding)
        if self.pool is None:
            return length
        return output_length(length, self.pool.size, self.pool.stride, self.pool.padding)


class ConvBlock(nnx.Module):
    """The layer that a :class:`Block` describes."""

    def __init__(self, n_in: int, block: Block, rng: Rng) -> None:
        self.block, width = block, block.width
        self.conv = Conv(
            n_in,
            width,
            block.size,
            rng,
            stride=block.stride,
            padding=block.padding,
            bias=block.bias,
        )
        norm = BatchNorm(width, momentum=block.momentum, epsilon=block.epsilon)
        self.norm = nnx.data(norm if block.norm else None)
        self.gate = nnx.data(MLP((width, block.gate, width), rng) if block.gate else None)
        self.slope = nnx.data(param([0.25]) if block.activation == "prelu" else None)

    def __call__(self, x: Float[Array, "n time n_in"], mode: Mode) -> Float[Array, "n out width"]:
        return self.defer(Deferred.of(x), mode).value()

    def defer(self, x: Deferred, mode: Mode) -> Deferred:
        """The block's output, with all that follows its pooling left for the reader to compute.

        Pooling comes first, so that the rest works on fewer values. That is exact: the rest is a
        function of one value that never rises and then falls, and so is greatest at a window's
        highest or lowest value.
        """
        block, kernel, windows = self.block, self.conv.kernel[...], self.conv.windows(x.shape[1])
        if block.size * x.shape[2] <= _TINY_PATCH and not (block.pool or block.gate):
            return self._defer_whole(x.value(), mode)
        pool = Sliding.over(windows.steps, *astuple(block.pool)[:3]) if block.pool else None
        # Where the rest never falls, and keeps its direction, the highest value alone will do.
        sign = 1.0 if self.norm is None or not pool else jnp.where(self.norm.scale[...] < 0, -1, 1)
        batch_stats = self.norm is not None and mode.batch_stats
        values, moments = summarize(
            convolved(x, kernel * sign, windows),
            pool,
            lowest=block.activation in ("prelu", "gelu"),
            moments=batch_stats or self.gate is not None,
            rematerialize=mode.rematerialize,
        )
        batch = None
        if batch_stats:
            batch = sign * moments[0].mean(0), moments[1].mean(0) + moments[0].var(0)
        scale, offset = self._affine(batch, x.shape[0] * windows.steps, mode)
        scale = scale * sign
        gate = None
        if self.gate is not None:
            gate = jax.nn.sigmoid(self.gate(moments[0] * scale + offset))[:, None]
        dtype = x.dtype

        def compute(rows: Any, shared: Any, seeds: Any) -> Array:
            (values, gate), (scale, offset, slope) = rows, shared
            if gate is not None:
                scale, offset = scale * gate, offset * gate
            y = reduce(jnp.maximum, [_activate(v * scale + offset, block, slope) for v in values])
            if pool and block.pool:
                y = with_fill(y, pool.padded(windows.steps), block.pool.fill)
            return drop(y, block.dropout, seeds).astype(dtype)

        seeds = row_seeds(x.shape[0], block.dropout, mode)
        shared = scale, offset, self._slope()
        return Deferred(compute, (values, gate), shared, seeds, values[0].shape, dtype)

    def _defer_whole(self, x: Float[Array, "n time n_in"], mode: Mode) -> Deferred:
        """Defer a convolution of a few taps too: its moments follow from those of its patches."""
        block, kernel, windows = self.block, self.conv.kernel[...], self.conv.windows(x.shape[1])
        batch, dtype = None, x.dtype
        if self.norm is not None and mode.batch_stats:
            taps = jnp.stack(windows.taps(windows.strides(x.astype(jnp.float32))))
            patches = jnp.moveaxis(taps, -1, 1).reshape(block.size * x.shape[2], -1)
            matrix, mean = kernel.reshape(len(patches), -1), patches.mean(1, keepdims=True)
            centered = patches - mean
            covariance = (centered[:, None] * centered).mean(-1)
            var = (matrix[:, None] * covariance[..., None] * matrix).sum((0, 1))
            batch = (mean * matrix).sum(0), jnp.maximum(var, 0)
        scale, offset = self._affine(batch, len(x) * windows.steps, mode)
        y = convolved(Deferred.of(x), kernel * scale, windows)
        convolve = y.compute

        def compute(rows: Any, shared: Any, seeds: Any) -> Array:
            weights, offset, slope = shared
            activated = _activate(convolve(rows, weights, None) + offset, block, slope)
            return drop(activated, block.dropout, seeds).astype(dtype)

        seeds = row_seeds(len(x), block.dropout, mode)
        return y._replace(compute=compute, shared=(y.shared, offset, self._slope()), seeds=seeds)

    def _affine(self, batch: tuple[Array, Array] | None, count: int, mode: Mode) -> tuple[Any, Any]:
        """Bias and batch norm as one scale and offset, given the moments before the bias."""
        bias = 0.0 if self.conv.bias is None else self.conv.bias[...]
        if self.norm is None:
            return jnp.float32(1), jnp.float32(bias)
        mean, var = batch or (self.norm.mean[...] - bias, self.norm.var[...])
        if batch:
            self.norm.track(mean + bias, var, count, mode)
        scale = self.norm.gain(var)
        return scale, self.norm.bias[...] - mean * scale

    def _slope(self) -> Array | None:
        return None if self.slope is None else self.slope[...]


def _activate(x: Array, block: Block, slope: Array | None) -> Array:
    return _ACTIVATIONS[block.activation](x) if slope is None else jnp.where(x > 0, x, slope * x)


class ConvStack(nnx.Module):
    """Blocks in a row. A call returns the output of each; unused ones cost nothing."""

    def __init__(self, n_in: int, blocks: Sequence[Block], rng: Rng) -> None:
        widths = [n_in, *(block.width for block in blocks)]
        self.blocks = nnx.List([ConvBlock(widths[i], b, rng) for i, b in enumerate(blocks)])

    def __call__(self, x: Float[Array, "n time n_in"], mode: Mode) -> tuple[Array, ...]:
        return tuple(output.value() for output in self.defer(Deferred.of(x), mode))

    def defer(self, x: Deferred, mode: Mode) -> list[Deferred]:
        """Each block's output, as :meth:`ConvBlock.defer` gives it."""
        outputs = [x]
        for block in self.blocks:
            outputs.append(block.defer(outputs[-1], mode))
        return outputs[1:]

    def length(self, length: int) -> int:
        """Steps that come out of the last block when ``length`` go in."""
        for block in self.blocks:
            length = block.block.length(length)
        return length
