"""What the methods that train on one sleeper share: SF-UIDA's batches, optimiser and views."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from sleepjax.core.errors import require
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Method, Phase, Stream
from sleepjax.methods.descent import Optimizer, gradient
from sleepjax.methods.state import Batch, Batches, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import view, window_stream
from sleepjax.networks.base import Network
from sleepjax.networks.schedule import Schedule

SEQUENCES = "sequences"
"""The name of the one stream."""

FIVE_PASSES = Schedule(
    batch_size=32, passes=5, learning_rate=1e-7, betas=(0.5, 0.99), weight_decay=3e-4
)
TEN_PASSES = dataclasses.replace(FIVE_PASSES, passes=10)
QUICK = dataclasses.replace(FIVE_PASSES, passes=4, learning_rate=3e-4)
"""The ``small`` presets' schedule. At the paper's rate, no weight moves enough to matter."""

STRONG = Augmentation()
WEAK = Augmentation(
    shift_s=0, offset_uv=0, blank_s=0, notch_hz=None, feature_offset=0, feature_scale=0
)


@dataclass(frozen=True, kw_only=True)
class SourceFree(Method):
    """A method that reads only unlabelled sequences of the sleeper.

    Attributes
    ----------
    length : int
        Epochs in a sequence. It is rounded up to whole windows of the network.
    """

    family = "personalize"

    length: int = 20

    def __post_init__(self) -> None:
        require(self.length > 0, f"length must be above 0, got {self.length}.")

    def streams(self, network: Network, schedule: Schedule) -> dict[str, Stream]:
        size = schedule.batch_size
        return {SEQUENCES: window_stream(network, size, self.length, data="target", labelled=False)}

    def _require_shares(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            require(0 <= value <= 1, f"{name} must be 0 to 1, got {value}.")

    def _require_positive(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            require(value > 0, f"{name} must be above 0, got {value}.")


def sequence_dim(network: Network) -> int:
    """The width of :attr:`Output.sequence`."""
    whole = len(network.context.positions) == network.window
    return network.context.dim if whole else network.encoder.dims[-1]


def two_views(
    network: Network, batch: Batch, augmentation: Augmentation, key: PRNGKeyArray
) -> Float[Array, "2*b l ..."]:
    """One view of every sequence, then another."""
    twice = {name: jnp.concatenate([batch[name]] * 2) for name in ("x", "mask")}
    return view(network, twice, augmentation, key)


def self_supervised(
    blueprint: Blueprint,
    loss: Callable[[Model, Batch, State], Array],
    *,
    name: str,
    schedule: Schedule,
    streams: Mapping[str, Stream],
    head_learning_rate: float,
) -> Phase:
    """Train encoder and context at the schedule's rate, and the new heads at their own."""
    body = Optimizer(schedule, ("network/encoder", "network/context"))
    heads = Optimizer(dataclasses.replace(schedule, learning_rate=head_learning_rate), ("heads",))

    def init(state: State) -> State:
        moments = body.init(state.params), heads.init(state.params)
        return state._replace(optimizer=moments, extra=None)

    def step(state: State, batches: Batches) -> tuple[State, Metrics]:
        value, _, grads, stats = gradient(
            blueprint,
            state,
            lambda model: (loss(model, batches[SEQUENCES], state), None),
            (*body.trains, *heads.trains),
        )
        params, first = body.update(grads, state.optimizer[0], state)
        params, second = heads.update(grads, state.optimizer[1], state._replace(params=params))
        return state.advance(params=params, stats=stats, optimizer=(first, second)), {"loss": value}

    return Phase(name=name, schedule=schedule, streams=streams, init=init, step=step)
