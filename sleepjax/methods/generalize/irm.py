"""Invariant risk minimisation (Arjovsky et al. 2019), with each person as a domain."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from sleepjax.core.errors import require
from sleepjax.losses.classification import cross_entropy
from sleepjax.losses.invariance import irm_penalty
from sleepjax.methods.base import Phase, Stream
from sleepjax.methods.generalize.lone_epochs import lone_epoch_phase
from sleepjax.methods.generalize.two_stage import TwoStage
from sleepjax.methods.state import Batch, Batches, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import signal, view
from sleepjax.networks.base import Network
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class IRM(TwoStage):
    """Seek an embedding on which one linear head is the best for every person.

    This is ``irm``: invariant risk minimisation (Arjovsky et al. 2019).

    Attributes
    ----------
    penalty : float
        Weight of the invariance penalty. 0 leaves plain cross-entropy, which is the two-stage
        ERM that the MSMS paper compares with.
    warm_up : int
        Steps for which that weight is at most 1. The optimiser restarts when it rises.
    subjects : int
        Domains in a batch: people, or cohorts where the source has several. With fewer in the
        training set, some come twice.
    """

    penalty: float = 100.0
    warm_up: int = 500
    subjects: int = 16

    def __post_init__(self) -> None:
        require(
            min(self.penalty, self.warm_up) >= 0,
            f"penalty and warm_up must not be negative, got {self.penalty} and {self.warm_up}.",
        )
        require(
            0 < 2 * self.subjects <= self.encoder.batch_size,
            f"subjects must be from 1 to half of encoder.batch_size ({self.encoder.batch_size}), "
            f"got {self.subjects}.",
        )

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        method = super().preset(name, schedule)
        return dataclasses.replace(method, warm_up=300, subjects=4) if name == "small" else method

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        return {"stage": Linear(network.encoder.dims[-1], network.spec.n_classes, rng)}

    def encoder_phase(self, blueprint: Blueprint) -> Phase:
        def classify(model: Model, x: Array, mode: Mode) -> Array:
            return model.heads["stage"](model.network.embed(x[:, 0], mode)[-1])

        def loss(model: Model, batch: Batch, state: State) -> tuple[Array, Metrics]:
            x = view(model.network, batch, self.augmentation, state.key)
            y = batch["y"].reshape(self.subjects, -1)
            logits = classify(model, x, Mode.train(state.key)).reshape(*y.shape, -1)
            fit, penalty = cross_entropy(logits, y), irm_penalty(logits, y)
            weight = jnp.where(state.step < self.warm_up, min(self.penalty, 1.0), self.penalty)
            return fit + weight * penalty, {"cross_entropy": fit, "penalty": penalty}

        def criterion(model: Model, batch: Batch) -> Array:
            return cross_entropy(classify(model, signal(batch), Mode()), batch["y"][:, 0])

        stream = Stream(
            batch_size=self.encoder.batch_size, balance="subjects", groups=self.subjects
        )
        phase = lone_epoch_phase(
            blueprint, loss, criterion, name="invariant", schedule=self.encoder, stream=stream
        )

        def step(state: State, batches: Batches) -> tuple[State, Metrics]:
            # Moments gathered under the small weight would turn the jump into huge updates.
            moments = jax.tree.map(
                lambda fresh, old: jnp.where(state.step == self.warm_up, fresh, old),
                phase.init(state).optimizer,
                state.optimizer,
            )
            return phase.step(state._replace(optimizer=moments), batches)

        return dataclasses.replace(phase, step=step) if self.penalty > 1 else phase
