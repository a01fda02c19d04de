"""DeepSleepNet (Supratak et al. 2017): two branches, and bidirectional LSTMs with a shortcut."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.io.recordings.labels import channel_kind
from sleepjax.networks.base import Context, Encoder, Maps, Network
from sleepjax.networks.layers.block import Block
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.lstm import LSTM
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.norm import BatchNorm
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.branches import (
    COARSE,
    FINE,
    SF_UIDA_SCHEDULE,
    SMALL_COARSE,
    SMALL_FINE,
    Branch,
    BranchedConfig,
    BranchEncoder,
)
from sleepjax.networks.parts.classifiers import EQUAL_WEIGHTS, Head, StageWeights, make_classifier
from sleepjax.networks.parts.decay import DecayedNetwork
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import quick_schedule


@dataclass(frozen=True, kw_only=True)
class DeepSleepNet(BranchedConfig):
    """DeepSleepNet (Supratak et al. 2017): two branches, and bidirectional LSTMs with a shortcut.

    Each convolution is a depth, at which the two branches are joined along time.

    Attributes
    ----------
    fine : Branch
        The branch of short filters.
    coarse : Branch
        The branch of long filters.
    wiring : {"published", "sf-uida"}
        As published, the LSTMs read the flattened branches, each direction is a stack of its own
        with peepholes, and the shortcut has batch norm and a ReLU. In SF-UIDA, each kind of
        channel (EEG, EOG, EMG) has its own branches, whose means are projected to the body's
        width; each LSTM layer reads both directions; and the sum is projected to that width too.
    momentum : float
        The share of its running statistics that batch norm keeps in each step.
    window : int
        Epochs that the LSTMs read at once.
    hidden : int
        Units of each LSTM in each direction.
    layers : int
        How many LSTMs are stacked.
    dropout : float
        Dropout rate between the LSTMs and, in the published wiring, after them.
    head : {"linear", "tapered"}
        The classifier: one linear layer, or SF-UIDA's three, which narrow to a half and a quarter
        of the width.
    stage_weights : tuple of float
        The weight in the loss of W, N1, N2, N3 and REM.
    l2 : float
        Weight in the loss of half the squared norm of the fine branch's stem.
    """

    presets = {
        "paper": {},
        "small": {
            "widths": (24, 48),
            "convolutions": 2,
            "fine": SMALL_FINE,
            "coarse": SMALL_COARSE,
            "momentum": 0.9,
            "stem_dropout": 0.0,
            "vector_dropout": 0.1,
            "window": 16,
            "hidden": 32,
            "layers": 1,
            "dropout": 0.1,
            "l2": 0.0,
        },
        "sf-uida": {
            "fine": Branch(kernel_size=6, padding=(24, 4, 3, 0)),
            "coarse": dataclasses.replace(COARSE, kernel_size=8, padding=(200, 2, 3, 1)),
            "wiring": "sf-uida",
            "momentum": 0.9,
            "stem_dropout": 0.1,
            "vector_dropout": 0.0,
            "window": 20,
            "head": "tapered",
            "l2": 0.0,
        },
    }
    schedules = {
        "paper": Schedule(
            batch_size=10, passes=200, learning_rate=1e-4, clip_norm=10.0, validate_every=200
        ),
        "small": quick_schedule(8, 600),
        "sf-uida": SF_UIDA_SCHEDULE,
    }

    fine: Branch = FINE
    coarse: Branch = COARSE
    wiring: Literal["published", "sf-uida"] = "published"
    momentum: float = 0.999
    window: int = 25
    hidden: int = 512
    layers: int = 2
    dropout: float = 0.5
    head: Head = "linear"
    stage_weights: StageWeights = EQUAL_WEIGHTS
    l2: float = 1e-3

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        published = self.wiring == "published"
        branches = [
            self.blocks(branch, spec, body_bias=not published, momentum=self.momentum)
            for branch in (self.fine, self.coarse)
        ]
        encoder = BranchEncoder(spec, branches, rng) if published else _ByKind(spec, branches, rng)
        context = _Recurrence(self, encoder.steps * encoder.dims[-1], rng)
        classifier = make_classifier(self.head, context.dim, spec, self.stage_weights, rng)
        return _DeepSleepNet(self, spec, encoder, context, classifier)


class _DeepSleepNet(DecayedNetwork):
    decayed = "branches/0/blocks/0/conv/kernel"


class _ByKind(Encoder):
    """Branches for each kind of channel, side by side, and last a projection of their means."""

    steps = 1

    def __init__(self, spec: InputSpec, branches: Sequence[Sequence[Block]], rng: Rng) -> None:
        kinds = [channel_kind(name) for name in spec.ch_names]
        self.groups = tuple(
            tuple(i for i, other in enumerate(kinds) if other == kind)
            for kind in dict.fromkeys(kinds)
        )
        names = (tuple(spec.ch_names[i] for i in group) for group in self.groups)
        self.kinds = nnx.List(
            [BranchEncoder(dataclasses.replace(spec, ch_names=n), branches, rng) for n in names]
        )
        widths = self.kinds[0].dims
        self.dims = (*(width * len(self.groups) for width in widths), widths[-1])
        self.project = Linear(self.dims[-2], self.dims[-1], rng)

    def __call__(self, x: Float[Array, "n time channels"], mode: Mode) -> Maps:
        pairs = zip(self.kinds, self.groups, strict=True)
        depths = zip(*(encoder(x[..., group], mode) for encoder, group in pairs), strict=True)
        maps = [jnp.concatenate(parts, -1) for parts in depths]
        return (*maps, self.project(maps[-1].mean(1, keepdims=True)))


class _Recurrence(Context):
    def __init__(self, config: DeepSleepNet, n_in: int, rng: Rng) -> None:
        published, hidden = config.wiring == "published", config.hidden
        self.dim = 2 * hidden if published else config.widths[-1]
        self.window, self.positions = config.window, tuple(range(config.window))
        self.vector_rate, self.rate = config.vector_dropout, config.dropout
        widths = [n_in, *[hidden if published else 2 * hidden] * (config.layers - 1)]
        self.lstms = nnx.List(
            [
                LSTM(
                    n, hidden, rng, directions=2, separate=published and i > 0, peepholes=published
                )
                for i, n in enumerate(widths)
            ]
        )
        self.shortcut = Linear(n_in, 2 * hidden, rng, bias=not published)
        self.norm = nnx.data(BatchNorm(2 * hidden, momentum=config.momentum) if published else None)
        self.project = nnx.data(None if published else Linear(2 * hidden, self.dim, rng))

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        x = dropout(maps[0].reshape(len(maps[0]), self.window, -1), self.vector_rate, mode)
        shortcut = self.shortcut(x)
        for i, lstm in enumerate(self.lstms):
            x = lstm(dropout(x, self.rate, mode) if i else x)
        if self.project is not None:
            return self.project(x + shortcut)
        assert self.norm is not None
        x = dropout(x, self.rate, mode) + jax.nn.relu(self.norm(shortcut, mode))
        return dropout(x, self.rate, mode)
