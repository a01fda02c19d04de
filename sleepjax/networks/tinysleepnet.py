"""TinySleepNet (Supratak and Guo 2020): one convolutional branch and a forward LSTM."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.networks.base import Classifier, Context, Maps, Network
from sleepjax.networks.layers.block import Block
from sleepjax.networks.layers.conv import max_pool
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.lstm import LSTM
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.branches import (
    FINE,
    SF_UIDA_SCHEDULE,
    SMALL_FINE,
    Branch,
    BranchedConfig,
)
from sleepjax.networks.parts.classifiers import EQUAL_WEIGHTS, Head, StageWeights, make_classifier
from sleepjax.networks.parts.decay import DecayedNetwork
from sleepjax.networks.parts.stack import StackEncoder, steps_left
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import quick_schedule

Summary = Literal["flatten", "mean", "mean-max"]


@dataclass(frozen=True, kw_only=True)
class TinySleepNet(BranchedConfig):
    """TinySleepNet (Supratak and Guo 2020): one convolutional branch and a forward LSTM.

    Each convolution is a depth, and what the LSTM reads of an epoch is one more.

    Attributes
    ----------
    branch : Branch
        The kernel sizes, strides and pools along time.
    summary : {"flatten", "mean", "mean-max"}
        How the last pool's steps become the vector that the LSTM reads.
    norm : bool
        Batch norm after each convolution.
    momentum : float
        The share of its running statistics that batch norm keeps in each step.
    epsilon : float
        What batch norm adds to a variance.
    body_bias : bool
        Whether the body's convolutions have a bias.
    window : int
        Epochs that the LSTM reads at once.
    hidden : int
        Units of the LSTM.
    peepholes : bool
        Whether its gates also read its cell.
    dropout : float
        Dropout rate on its output.
    head : {"linear", "tapered"}
        The classifier: one linear layer, or SF-UIDA's three, which narrow to a half and a quarter
        of the width.
    stage_weights : tuple of float
        The weight in the loss of W, N1, N2, N3 and REM.
    l2 : float
        Weight in the loss of half the convolution kernels' squared norm.
    """

    presets = {
        "paper": {},
        "small": {
            "widths": (32, 48),
            "convolutions": 2,
            "branch": dataclasses.replace(SMALL_FINE, pools=(12, 5)),
            "summary": "mean",
            "momentum": 0.9,
            "stem_dropout": 0.0,
            "vector_dropout": 0.1,
            "window": 16,
            "hidden": 64,
            "peepholes": False,
            "dropout": 0.1,
            "l2": 0.0,
        },
        "sf-uida": {
            "branch": Branch(stem_stride=10, padding=(0, 0, 0, 0)),
            "summary": "mean",
            "momentum": 0.9,
            "epsilon": 1e-5,
            "body_bias": True,
            "vector_dropout": 0.0,
            "peepholes": False,
            "head": "tapered",
            "stage_weights": EQUAL_WEIGHTS,
            "l2": 0.0,
        },
    }
    schedules = {
        "paper": Schedule(
            batch_size=15, passes=200, learning_rate=1e-4, clip_norm=5.0, validate_every=200
        ),
        "small": quick_schedule(8, 600),
        "sf-uida": SF_UIDA_SCHEDULE,
    }

    widths: tuple[int, int] = (128, 128)
    branch: Branch = FINE
    summary: Summary = "flatten"
    norm: bool = True
    momentum: float = 0.99
    epsilon: float = 1e-3
    body_bias: bool = False
    window: int = 20
    hidden: int = 128
    peepholes: bool = True
    dropout: float = 0.5
    head: Head = "linear"
    stage_weights: StageWeights = (1.0, 1.5, 1.0, 1.0, 1.0)
    l2: float = 1e-3

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        encoder = TinyEncoder(spec, self.encoder_blocks(spec), self.summary, rng)
        return TinyNetwork(self, spec, encoder, *self.after(encoder, spec, rng))

    def encoder_blocks(self, spec: InputSpec) -> list[Block]:
        """The branch's convolution blocks, as a list.

        Parameters
        ----------
        spec : InputSpec
            Gives the sampling rate that the stem is scaled to.
        """
        style = {name: getattr(self, name) for name in ("body_bias", "norm", "momentum", "epsilon")}
        return self.blocks(self.branch, spec, **style)

    def after(
        self, encoder: "TinyEncoder", spec: InputSpec, rng: Rng
    ) -> tuple[Context, Classifier]:
        """The context and the classifier that follow an encoder.

        Parameters
        ----------
        encoder : Encoder
            Gives the size of what the LSTM reads.
        spec : InputSpec
            Gives the classes.
        rng : numpy.random.Generator
            Draws the weights.
        """
        context = _Recurrence(self, encoder.steps * encoder.dims[-1], rng)
        return context, make_classifier(self.head, self.hidden, spec, self.stage_weights, rng)


class TinyNetwork(DecayedNetwork):
    """Decays every convolution's kernel."""

    decayed = "conv/kernel"


class TinyEncoder(StackEncoder):
    """Its maps are those of the blocks, the last before its pool, and then the summary."""

    def __init__(
        self, spec: InputSpec, blocks: Sequence[Block], summary: Summary, rng: Rng
    ) -> None:
        *early, last = blocks
        super().__init__(spec, [*early, dataclasses.replace(last, pool=None)], rng)
        assert last.pool is not None
        self.pool, self.summary = last.pool, summary
        steps = steps_left(spec, blocks)
        self.steps = steps if summary == "flatten" else 1
        self.dims = (*self.dims, last.width * (2 if summary == "mean-max" else 1))

    def __call__(self, x: Float[Array, "n time channels"], mode: Mode) -> Maps:
        maps = self.stack(x, mode)
        x = max_pool(maps[-1], self.pool.size, self.pool.stride, self.pool.padding)
        if self.summary == "mean":
            x = x.mean(1, keepdims=True)
        elif self.summary == "mean-max":
            x = jnp.concatenate([x.mean(1, keepdims=True), max_pool(x, x.shape[1], x.shape[1])], -1)
        return (*maps, x)


class _Recurrence(Context):
    def __init__(self, config: TinySleepNet, n_in: int, rng: Rng) -> None:
        self.dim, self.window = config.hidden, config.window
        self.positions = tuple(range(config.window))
        self.rates = config.vector_dropout, config.dropout
        self.lstm = LSTM(n_in, config.hidden, rng, peepholes=config.peepholes)

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        x = dropout(maps[0].reshape(len(maps[0]), self.window, -1), self.rates[0], mode)
        return dropout(self.lstm(x), self.rates[1], mode)
