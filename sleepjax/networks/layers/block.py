"""The convolution block from which every waveform encoder is built."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.conv import Conv, convolve, max_pool, output_length, with_fill
from sleepjax.networks.layers.cpu.block import run_in_chunks
from sleepjax.networks.layers.dropout import drop, row_seeds
from sleepjax.networks.layers.linear import MLP
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.moments import Moments
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.norm import BatchNorm
from sleepjax.networks.layers.patches import patch_moments, patches
from sleepjax.networks.layers.platform import TEXTBOOK, platform
from sleepjax.networks.layers.pooling import WIDEST_POOL, convolve_by_window, take_best
from sleepjax.networks.layers.sliding import Padding, Sliding
from sleepjax.networks.layers.weights import Rng, param

_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "relu": jax.nn.relu,
    "leaky_relu": jax.nn.leaky_relu,
    "gelu": partial(jax.nn.gelu, approximate=False),
    "none": lambda x: x,
}
_FEW_TAPS = 8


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

    def activate(self, x: Array, slope: Array | None) -> Array:
        """The activation of ``x``; ``slope`` is a PReLU's."""
        return _ACTIVATIONS[self.activation](x) if slope is None else jnp.where(x > 0, x, slope * x)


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
        return run_blocks([self], x, mode)[-1]

    @named
    def forward(self, x: Float[Array, "n time n_in"], mode: Mode) -> Float[Array, "n out width"]:
        """The block anywhere but on a CPU."""
        seeds = row_seeds(len(x), self.block.dropout, mode)

        def apply(x: Array) -> tuple[Array, Moments | None]:
            form = self._textbook if platform() == TEXTBOOK else self._tuned
            y, batch = form(x, self.norm is not None and mode.batch_stats)
            y = drop(y, self.block.dropout, seeds).astype(x.dtype)
            if seeds is not None and batch and platform() == "tpu":
                # Fused into a convolution's gradient, dropout's and batch norm's together can
                # overflow the compiler's stack.
                y = jax.lax.optimization_barrier(y)
            return y, batch

        y, batch = (jax.checkpoint(apply) if mode.rematerialize else apply)(x)
        self.track(batch, x.shape, mode)
        return y

    def _textbook(self, x: Array, batch_stats: bool) -> tuple[Array, Moments | None]:
        y = convolve(x, self.conv.kernel[...], self.conv.windows(x.shape[1]))
        means, seen = _moments(y, y.shape[1])
        batch = seen if batch_stats else None
        scale, offset = self._gated(means, batch)
        y, pool = self.activate(y * scale + offset).astype(x.dtype), self.block.pool
        return max_pool(y, *astuple(pool)) if pool else y, batch

    def _tuned(self, x: Array, batch_stats: bool) -> tuple[Array, Moments | None]:
        """Keep the largest arrays out of memory: a stem's, and those just before pooling."""
        kernel, windows = self.conv.kernel[...], self.conv.windows(x.shape[1])
        if self.has_few_taps:
            taps = patches(x, windows)
            batch = patch_moments(taps, kernel) if batch_stats else None
            scale, offset = self.affine(batch)
            rows = (kernel * scale).reshape(len(taps), -1)
            y = sum((tap[..., None] * row for tap, row in zip(taps, rows, strict=True)), offset)
            return self.activate(y), batch
        pool = self.pooling(windows.steps)
        if pool is None or self.block.pool is None or not pool.stride == pool.size <= WIDEST_POOL:
            return self._textbook(x, batch_stats)
        y, inside = convolve_by_window(x, kernel, windows, pool)
        means, seen = _moments(jnp.where(inside, y, 0), windows.steps)
        batch = seen if batch_stats else None
        scale, offset = self._gated(means, batch)
        peak = take_best(y, inside, lambda values: self.activate(values * scale + offset))
        y = self.activate(peak[:, : pool.steps] * scale + offset)
        return with_fill(y, pool.padded(windows.steps), self.block.pool.fill), batch

    def _gated(self, means: Float[Array, "n width"], batch: Moments | None) -> tuple[Array, Array]:
        """:meth:`affine`, times the gate that each row's ``means`` open."""
        scale, offset = self.affine(batch)
        if self.gate is None:
            return scale, offset
        gate = jax.nn.sigmoid(self.gate(means * scale + offset))[:, None]
        return scale * gate, offset * gate

    @property
    def has_few_taps(self) -> bool:
        """Whether the output is cheaper to compute again, wherever it is read, than to store."""
        size, n_in, _ = self.conv.kernel.shape
        return size * n_in <= _FEW_TAPS and not (self.block.pool or self.block.gate)

    def pooling(self, steps: int) -> Sliding | None:
        """Where the pool lies on the convolution's ``steps``."""
        pool = self.block.pool
        return Sliding.over(steps, pool.size, pool.stride, pool.padding) if pool else None

    def affine(self, batch: Moments | None) -> tuple[Array, Array]:
        """Bias and batch norm as one scale and offset. ``batch`` is from before the bias."""
        if self.norm is None:
            return jnp.float32(1), jnp.float32(self._bias())
        mean, var = batch or (self.norm.mean[...] - self._bias(), self.norm.var[...])
        scale = self.norm.gain(var)
        return scale, self.norm.bias[...] - mean * scale

    def track(self, batch: Moments | None, shape: tuple[int, ...], mode: Mode) -> None:
        """Update the running statistics with the moments that an input of ``shape`` gave."""
        if batch and self.norm is not None:
            count = shape[0] * self.conv.windows(shape[1]).steps
            self.norm.track(batch[0] + self._bias(), batch[1], count, mode)

    def activate(self, x: Array) -> Array:
        return self.block.activate(x, None if self.slope is None else self.slope[...])

    def _bias(self) -> Array | float:
        return 0.0 if self.conv.bias is None else self.conv.bias[...]


def _moments(y: Float[Array, "n ... width"], steps: int) -> tuple[Float[Array, "n width"], Moments]:
    """Each row's mean, and the batch's mean and variance, from one pass over ``y``.

    The variance cancels if the mean is far above the spread, but an accelerator's products have
    rounded more away by then.
    """
    y, axes = y.astype(jnp.float32), tuple(range(1, y.ndim - 1))
    means, square = y.sum(axes) / steps, jnp.square(y).sum((0, *axes)) / (len(y) * steps)
    mean = means.mean(0)
    return means, (mean, jnp.maximum(square - jnp.square(mean), 0))


def run_blocks(
    blocks: Sequence[ConvBlock], x: Float[Array, "n time n_in"], mode: Mode
) -> tuple[Array, ...]:
    """The output of each of ``blocks`` in a row. Unused ones cost nothing."""
    if platform() == "cpu":
        return run_in_chunks(blocks, x, mode)
    outputs = [x]
    for block in blocks:
        outputs.append(block.forward(outputs[-1], mode))
    return tuple(outputs[1:])


class ConvStack(nnx.Module):
    """Blocks in a row. A call returns the output of each; unused ones cost nothing."""

    def __init__(self, n_in: int, blocks: Sequence[Block], rng: Rng) -> None:
        widths = [n_in, *(block.width for block in blocks)]
        self.blocks = nnx.List([ConvBlock(widths[i], b, rng) for i, b in enumerate(blocks)])

    def __call__(self, x: Float[Array, "n time n_in"], mode: Mode) -> tuple[Array, ...]:
        return run_blocks(list(self.blocks), x, mode)

    def length(self, length: int) -> int:
        """Steps that come out of the last block when ``length`` go in."""
        for block in self.blocks:
            length = block.block.length(length)
        return length
