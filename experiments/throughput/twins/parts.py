"""PyTorch modules that hold the weights of our layers, and what all twins share.

Signals are (n, channels, 1, time) in channels-last memory, in which oneDNN needs no reordering.
``layout.py`` turns a twin to (n, channels, time).
"""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from sleepjax.networks.layers.block import ConvBlock, Pool
from sleepjax.networks.layers.linear import MLP, Linear
from sleepjax.networks.layers.sliding import Sliding
from sleepjax.networks.schedule import Schedule

Batches = Mapping[str, Mapping[str, Tensor]]


class Twin(nn.Module):
    """A training step. ``regions`` names the methods that ``torch.compile`` is given."""

    regions: ClassVar[tuple[str, ...]] = ("loss",)
    optimizer: torch.optim.Optimizer

    def loss(self, batches: Batches) -> Tensor:
        raise NotImplementedError

    def step(self, batches: Batches) -> Tensor:
        return descend(self.optimizer, self.loss(batches))

    def compile_regions(self, **options: Any) -> None:
        for name in self.regions:
            setattr(self, name, torch.compile(getattr(self, name), dynamic=False, options=options))


def descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> Tensor:
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    return loss.detach()


def adam(parameters: Iterable[Tensor], schedule: Schedule) -> torch.optim.Adam:
    return torch.optim.Adam(
        parameters,
        schedule.learning_rate,
        schedule.betas,
        weight_decay=schedule.weight_decay,
        fused=True,
    )


def tensor(variable: Any) -> Tensor:
    return torch.from_numpy(np.array(variable[...]))


def parameter(variable: Any) -> nn.Parameter:
    return nn.Parameter(tensor(variable))


def linear(layer: Linear) -> nn.Linear:
    twin = nn.Linear(*layer.kernel.shape, bias=layer.bias is not None)
    twin.weight.data.copy_(tensor(layer.kernel).T)
    if layer.bias is not None:
        twin.bias = parameter(layer.bias)
    return twin


def mlp(layers: MLP) -> nn.Sequential:
    first, second = layers.layers
    return nn.Sequential(linear(first), nn.ReLU(), linear(second))


def image(x: Tensor) -> Tensor:
    """(..., time, channels) as (n, channels, 1, time)."""
    return x.reshape(-1, 1, *x.shape[-2:]).permute(0, 3, 1, 2)


def tokens(x: Tensor) -> Tensor:
    """(n, channels, 1, time) or (n, channels, time) as (n, time, channels)."""
    return (x[:, :, 0] if x.ndim == 4 else x).mT


def time_mean(x: Tensor, keepdim: bool = False) -> Tensor:
    return x.mean(tuple(range(2, x.ndim)), keepdim)


class Gate(nn.Module):
    def __init__(self, layers: MLP) -> None:
        super().__init__()
        self.layers = mlp(layers)

    def forward(self, x: Tensor) -> Tensor:
        mean = time_mean(x, keepdim=True)
        return x * self.layers(mean.flatten(1)).sigmoid().view_as(mean)


def conv_blocks(blocks: Iterable[ConvBlock], length: int, frozen: bool = False) -> nn.Sequential:
    """Blocks that read ``length`` steps. If ``frozen``, batch norm is folded into the kernels."""
    twins: list[nn.Module] = []
    for layer in blocks:
        block, windows = layer.block, layer.conv.windows(length)
        size, n_in, width = layer.conv.kernel.shape
        pad, inside = _padding(windows, length, 0.0)
        conv = nn.Conv2d(n_in, width, (1, size), (1, block.stride), (0, inside), bias=block.bias)
        conv.weight.data.copy_(tensor(layer.conv.kernel).permute(2, 1, 0)[:, :, None])
        if block.bias:
            conv.bias = parameter(layer.conv.bias)
        twins += [*pad, conv]
        if layer.norm is not None:
            norm = nn.BatchNorm2d(width, block.epsilon, 1 - block.momentum)
            norm.weight, norm.bias = parameter(layer.norm.scale), parameter(layer.norm.bias)
            norm.running_mean, norm.running_var = tensor(layer.norm.mean), tensor(layer.norm.var)
            if frozen:
                twins[-1] = nn.utils.fuse_conv_bn_eval(conv.eval(), norm.eval())
            else:
                twins.append(norm)
        if layer.gate is not None:
            twins.append(Gate(layer.gate))
        if layer.slope is not None:
            twins.append(nn.PReLU(init=tensor(layer.slope).item()))
        pool = max_pool(block.pool, windows.steps) if block.pool else []
        # A ReLU commutes with pooling, and is cheaper after it.
        activations = {"relu": [nn.ReLU()], "leaky_relu": [nn.LeakyReLU()]}
        twins += [*pool, *activations.get(block.activation, [])]
        if block.dropout:
            twins.append(nn.Dropout(block.dropout))
        length = block.length(length)
    return nn.Sequential(*twins).to(memory_format=torch.channels_last)


def max_pool(pool: Pool, length: int) -> list[nn.Module]:
    windows = Sliding.over(length, pool.size, pool.stride, pool.padding)
    if pool.fill == -np.inf and windows.left <= pool.size // 2:
        ceil = length + 2 * windows.left < windows.span
        return [nn.MaxPool2d((1, pool.size), (1, pool.stride), (0, windows.left), ceil_mode=ceil)]
    return [*_padding(windows, length, pool.fill)[0], nn.MaxPool2d((1, pool.size))]


def _padding(windows: Sliding, length: int, fill: float) -> tuple[list[nn.Module], int]:
    """A padding layer, unless padding both sides alike inside the next layer will do."""
    right = windows.span - windows.left - length
    if windows.left - windows.stride < right <= windows.left:
        return [], windows.left
    return [nn.ConstantPad2d((windows.left, right, 0, 0), fill)], 0


def cross_entropy(logits: Tensor, y: Tensor, weights: Tensor | None = None) -> Tensor:
    """Against classes, of which -1 is skipped."""
    return functional.cross_entropy(logits.flatten(0, -2), y.flatten(), weights, ignore_index=-1)
