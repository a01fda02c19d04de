"""SleepEEGNet (Mousavi et al. 2019): two branches, and a decoder that writes out the stages."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.networks.base import Classifier, Context, Maps, Network
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.lstm import LSTM
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng, param
from sleepjax.networks.parts.branches import (
    COARSE,
    FINE,
    SMALL_COARSE,
    SMALL_FINE,
    Branch,
    BranchedConfig,
    BranchEncoder,
)
from sleepjax.networks.parts.decay import DecayedNetwork
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import quick_schedule


@dataclass(frozen=True, kw_only=True)
class SleepEEGNet(BranchedConfig):
    """SleepEEGNet (Mousavi et al. 2019): two branches, and a sequence-to-sequence decoder.

    The decoder's loss feeds it the true previous stage. Its logits come from greedy decoding.

    The features are the outputs and cells of forward LSTMs, which the classifier decodes.

    Attributes
    ----------
    standardize : bool
        Z-score each channel of each epoch first.
    fine : Branch
        The branch of short filters.
    coarse : Branch
        The branch of long filters.
    norm : bool
        Batch norm after each convolution, in place of a bias.
    window : int
        Epochs that are encoded and decoded at once.
    hidden : int
        Units in each LSTM.
    layers : int
        How many LSTMs are stacked in the encoder, and in the decoder.
    embedding : int
        Width of the previous stage's code.
    attention : int
        Width of the vector that the attention makes.
    l2 : float
        Weight in the loss of half the squared norm of all but the biases.
    """

    presets = {
        "paper": {},
        "small": {
            "standardize": False,
            "widths": (24, 48),
            "convolutions": 2,
            "fine": SMALL_FINE,
            "coarse": SMALL_COARSE,
            "norm": True,
            "stem_dropout": 0.0,
            "vector_dropout": 0.1,
            "window": 6,
            "hidden": 48,
            "layers": 1,
            "attention": 32,
            "l2": 0.0,
        },
    }
    schedules = {
        "paper": Schedule(batch_size=20, passes=120, optimizer="rmsprop", validate_every=200),
        "small": quick_schedule(16, 700),
    }

    standardize: bool = True
    fine: Branch = FINE
    coarse: Branch = COARSE
    norm: bool = False
    window: int = 10
    hidden: int = 128
    layers: int = 2
    embedding: int = 10
    attention: int = 64
    l2: float = 1e-3

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        branches = [
            self.blocks(branch, spec, bias=not self.norm, norm=self.norm)
            for branch in (self.fine, self.coarse)
        ]
        encoder = (_ZScored if self.standardize else BranchEncoder)(spec, branches, rng)
        context = _States(self, encoder.steps * encoder.dims[-1], rng)
        return _SleepEEGNet(self, spec, encoder, context, _Decoder(self, spec.n_classes, rng))


class _SleepEEGNet(DecayedNetwork):
    decayed = "^(?!align/).*/(kernel|recurrent|codes)$"


class _ZScored(BranchEncoder):
    def front_end(self, x: Float[Array, "n time channels"]) -> Float[Array, "n time channels"]:
        return (x - x.mean(1, keepdims=True)) * jax.lax.rsqrt(x.var(1, keepdims=True) + 1e-8)


def _lstms(config: SleepEEGNet, n_in: int, rng: Rng) -> nnx.List:
    widths = [n_in, *[config.hidden] * (config.layers - 1)]
    return nnx.List([LSTM(width, config.hidden, rng) for width in widths])


class _States(Context):
    """Each layer's output and then its cell, side by side: all that the decoder needs."""

    def __init__(self, config: SleepEEGNet, n_in: int, rng: Rng) -> None:
        self.dim, self.window = 2 * config.layers * config.hidden, config.window
        self.positions, self.rate = tuple(range(config.window)), config.vector_dropout
        self.lstms = _lstms(config, n_in, rng)

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        x = dropout(maps[0].reshape(len(maps[0]), self.window, -1), self.rate, mode)
        states = []
        for lstm in self.lstms:
            x, cell = lstm.states(x)
            states += [x, cell]
        return jnp.concatenate(states, -1)


class _Decoder(Classifier):
    """LSTMs with Luong's attention, started from the encoder's last state."""

    def __init__(self, config: SleepEEGNet, n_classes: int, rng: Rng) -> None:
        hidden = config.hidden
        # The last code stands for the start of the window, and for an unscored epoch.
        self.codes = param(rng.uniform(-1, 1, (n_classes + 1, config.embedding)))
        self.lstms = _lstms(config, config.embedding + config.attention, rng)
        self.key = Linear(hidden, hidden, rng, bias=False)
        self.merge = Linear(2 * hidden, config.attention, rng, bias=False)
        self.output = Linear(config.attention, n_classes, rng, bias=False)

    def __call__(self, features: Float[Array, "b p d"], mode: Mode) -> Float[Array, "b p classes"]:
        return self.decode(features, None)

    def loss(self, features: Array, logits: Array, y: Array, mode: Mode) -> Float[Array, ""]:
        """In each window, the sum over its stages of their mean cross-entropy."""
        targets = y if y.ndim == 3 else jax.nn.one_hot(y, self.output.kernel.shape[1])
        losses = -targets * jax.nn.log_softmax(self.decode(features, targets))
        scored_windows = jnp.maximum(targets.any((1, 2)).sum(), 1)
        return (losses.sum(1) / jnp.maximum(targets.sum(1), 1)).sum() / scored_windows

    def decode(
        self, features: Float[Array, "b p d"], targets: Float[Array, "b p classes"] | None
    ) -> Float[Array, "b p classes"]:
        """Logits, given the earlier ``targets``, or else the decoder's own likeliest stages."""
        parts = jnp.split(features, 2 * len(self.lstms), -1)
        memory, codes, start = parts[-2], self.codes[:-1], self.codes[-1]
        keys = self.key(memory)

        def advance(carry: Any, target: Array | None) -> tuple[Any, Array]:
            states, previous, attended = carry
            x = jnp.concatenate([start + previous @ (codes - start), attended], -1)
            advanced = []
            for lstm, state in zip(self.lstms, states, strict=True):
                advanced.append(lstm.step(state, x))
                x = advanced[-1][0]
            weights = jax.nn.softmax((keys * x[:, None]).sum(-1, keepdims=True), 1)
            attended = self.merge(jnp.concatenate([x, (weights * memory).sum(1)], -1))
            logits = self.output(attended)
            stage = jax.nn.one_hot(logits.argmax(-1), len(codes)) if target is None else target
            return (advanced, stage, attended), logits

        last = [(h[:, -1], c[:, -1]) for h, c in zip(parts[::2], parts[1::2], strict=True)]
        nothing = (jnp.zeros((len(features), n)) for n in self.output.kernel.shape[::-1])
        taught = None if targets is None else targets.swapaxes(0, 1)
        return jax.lax.scan(advance, (last, *nothing), taught, features.shape[1])[1].swapaxes(0, 1)
