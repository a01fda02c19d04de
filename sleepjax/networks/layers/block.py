"""The convolution block from which every waveform encoder is built."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.conv import Conv, Padding, max_pool, output_length
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.linear import MLP
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.norm import BatchNorm
from sleepjax.networks.layers.weights import Rng, param

_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "relu": jax.nn.relu,
    "leaky_relu": jax.nn.leaky_relu,
    "gelu": partial(jax.nn.gelu, approximate=False),
    "none": lambda x: x,
}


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
        x = self.conv(x)
        if self.norm is not None:
            x = self.norm(x, mode)
        if self.gate is not None:
            x = x * jax.nn.sigmoid(self.gate(x.mean(1)))[:, None]
        if self.slope is not None:
            x = jnp.where(x > 0, x, self.slope[...].astype(x.dtype) * x)
        else:
            x = _ACTIVATIONS[self.block.activation](x)
        if pool := self.block.pool:
            x = max_pool(x, pool.size, pool.stride, pool.padding, pool.fill)
        return dropout(x, self.block.dropout, mode)


class ConvStack(nnx.Module):
    """Blocks in a row. A call returns the output of each; unused ones cost nothing."""

    def __init__(self, n_in: int, blocks: Sequence[Block], rng: Rng) -> None:
        widths = [n_in, *(block.width for block in blocks)]
        self.blocks = nnx.List([ConvBlock(widths[i], b, rng) for i, b in enumerate(blocks)])

    def __call__(self, x: Float[Array, "n time n_in"], mode: Mode) -> tuple[Array, ...]:
        outputs = []
        for block in self.blocks:
            x = block(x, mode)
            outputs.append(x)
        return tuple(outputs)

    def length(self, length: int) -> int:
        """Steps that come out of the last block when ``length`` go in."""
        for block in self.blocks:
            length = block.block.length(length)
        return length
