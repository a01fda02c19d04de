"""AttnSleep (Eldele et al. 2021): two branches, a gate, and attention among their channels."""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.networks.base import Context, Maps, Network
from sleepjax.networks.layers.attention import attend
from sleepjax.networks.layers.block import Block, ConvBlock, ConvStack
from sleepjax.networks.layers.conv import Conv
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng, param
from sleepjax.networks.parts.branches import (
    COARSE,
    SMALL_COARSE,
    SMALL_FINE,
    Branch,
    BranchedConfig,
    BranchEncoder,
)
from sleepjax.networks.parts.classifiers import StageWeights, make_classifier
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import quick_schedule

_GATE_REDUCTION = 16
_FINE = Branch(pool_stride=2, padding=(24, 4, 4, 2))
_COARSE = dataclasses.replace(COARSE, kernel_size=7, pool_stride=2, padding=(200, 2, 3, 1))


@dataclass(frozen=True, kw_only=True)
class AttnSleep(BranchedConfig):
    """AttnSleep (Eldele et al. 2021): two branches, a gate, and attention among channels.

    It stages each epoch alone. Each convolution of the branches is a depth, and so is the gate.

    Attributes
    ----------
    fine : Branch
        The branch of short filters.
    coarse : Branch
        The branch of long filters.
    tokens : int
        Channels after the gate. They are the attention's tokens, and the steps their features.
    layers : int
        Attention layers.
    heads : int
        Attention heads in each.
    hidden : int
        Width of their feed-forward part.
    causal_size : int
        Taps of the causal convolutions that make queries, keys and values.
    dropout : float
        Dropout rate in the attention layers.
    stage_weights : tuple of float
        The weight in the loss of W, N1, N2, N3 and REM. The default is the published formula on the
        stage counts of Sleep-EDF-20.
    """

    presets = {
        "paper": {},
        "small": {
            "widths": (24, 48),
            "convolutions": 1,
            "fine": dataclasses.replace(SMALL_FINE, pools=(12, 5)),
            "coarse": dataclasses.replace(SMALL_COARSE, pools=(4, 5)),
            "stem_dropout": 0.0,
            "vector_dropout": 0.1,
            "tokens": 24,
            "layers": 1,
            "heads": 1,
            "hidden": 16,
            "causal_size": 3,
            "stage_weights": (1.0, 1.5, 1.0, 1.0, 1.0),
        },
    }
    schedules = {
        "paper": Schedule(
            batch_size=128,
            passes=100,
            optimizer="amsgrad",
            weight_decay=1e-3,
            decay="step",
            decay_at=0.1,
            validate_every=300,
        ),
        "small": quick_schedule(64, 1000),
    }

    convolutions: int = 2
    fine: Branch = _FINE
    coarse: Branch = _COARSE
    tokens: int = 30
    layers: int = 2
    heads: int = 5
    hidden: int = 120
    causal_size: int = 7
    dropout: float = 0.1
    stage_weights: StageWeights = (0.3, 0.72, 0.3, 0.2, 0.3)

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        encoder = _Recalibrated(self, spec, rng)
        context = _ChannelAttention(self, encoder.steps, rng)
        classifier = make_classifier("linear", context.dim, spec, self.stage_weights, rng)
        return Network(self, spec, encoder, context, classifier)


class _Recalibrated(BranchEncoder):
    """The branches, and then a residual block with a squeeze-and-excitation gate."""

    def __init__(self, config: AttnSleep, spec: InputSpec, rng: Rng) -> None:
        branches = [config.blocks(b, spec, activation="gelu") for b in (config.fine, config.coarse)]
        super().__init__(spec, branches, rng)
        width, tokens, self.rate = self.dims[-1], config.tokens, config.vector_dropout
        self.dims = (*self.dims, tokens)
        body = [Block(tokens, 1, bias=True), Block(tokens, 1, bias=True, activation="none")]
        self.body = ConvStack(width, body, rng)
        self.shortcut = ConvBlock(width, Block(tokens, 1, activation="none"), rng)
        narrow = max(tokens // _GATE_REDUCTION, 1)
        self.squeeze = Linear(tokens, narrow, rng, bias=False)
        self.excite = Linear(narrow, tokens, rng, bias=False)
        stacks = (*self.branches, self.body)
        for block in (*(block for stack in stacks for block in stack.blocks), self.shortcut):
            block.conv.kernel = param(rng.normal(0, 0.02, block.conv.kernel.shape))

    def __call__(self, x: Float[Array, "n time channels"], mode: Mode) -> Maps:
        maps = super().__call__(x, mode)
        x = dropout(maps[-1], self.rate, mode)
        body = self.body(x, mode)[-1]
        gate = jax.nn.sigmoid(self.excite(jax.nn.relu(self.squeeze(body.mean(1)))))
        return (*maps, jax.nn.relu(body * gate[:, None] + self.shortcut(x, mode)))


class _ChannelAttention(Context):
    """Zeros are added after the last step, if the steps do not divide among the heads."""

    def __init__(self, config: AttnSleep, steps: int, rng: Rng) -> None:
        self.padding = -steps % config.heads
        steps += self.padding
        self.dim, self.window, self.positions = config.tokens * steps, 1, (0,)
        self.layers = nnx.List([_Layer(config, steps, rng) for _ in range(config.layers)])
        self.norm = _Norm(steps)

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b 1 d"]:
        x = jnp.pad(maps[0][:, 0].swapaxes(1, 2), ((0, 0), (0, 0), (0, self.padding)))
        for layer in self.layers:
            x = layer(x, mode)
        return self.norm(x).reshape(len(x), 1, -1)


class _Layer(nnx.Module):
    """As published, the residual around the attention carries the query, not the input."""

    def __init__(self, config: AttnSleep, steps: int, rng: Rng) -> None:
        tokens, size = config.tokens, config.causal_size
        self.heads, self.rate = config.heads, config.dropout
        self.query, self.key, self.value = (
            Conv(tokens, tokens, size, rng, padding=(size - 1, 0)) for _ in range(3)
        )
        self.merge, self.norm = Linear(steps, steps, rng), _Norm(steps)
        self.expand = Linear(steps, config.hidden, rng)
        self.contract = Linear(config.hidden, steps, rng)

    def __call__(self, x: Float[Array, "n tokens t"], mode: Mode) -> Float[Array, "n tokens t"]:
        query, key, value = (
            conv(x.swapaxes(1, 2)).swapaxes(1, 2).reshape(*x.shape[:2], self.heads, -1)
            for conv in (self.query, self.key, self.value)
        )
        mixture = attend(query, key, value, mode, rate=self.rate).reshape(x.shape)
        x = query.reshape(x.shape) + dropout(self.merge(mixture), self.rate, mode)
        hidden = dropout(jax.nn.relu(self.expand(self.norm(x))), self.rate, mode)
        return x + dropout(self.contract(hidden), self.rate, mode)


class _Norm(nnx.Module):
    """The authors' layer norm, which adds its epsilon to the unbiased standard deviation."""

    def __init__(self, width: int) -> None:
        self.scale, self.bias = param(np.ones(width)), param(np.zeros(width))

    def __call__(self, x: Float[Array, "*batch width"]) -> Float[Array, "*batch width"]:
        centered = x.astype(jnp.float32) - x.mean(-1, jnp.float32, keepdims=True)
        var = jnp.square(centered).sum(-1, keepdims=True) / max(x.shape[-1] - 1, 1)
        # The floor keeps the gradient of a constant row finite.
        deviation = jnp.sqrt(jnp.maximum(var, 1e-20)) + 1e-6
        return (centered / deviation * self.scale[...] + self.bias[...]).astype(x.dtype)
