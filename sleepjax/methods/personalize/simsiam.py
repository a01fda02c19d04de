"""SimSiam (Chen and He 2021) on one sleeper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from sleepjax.losses.classification import masked_mean
from sleepjax.losses.contrastive import unit
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Phase
from sleepjax.methods.personalize.source_free import (
    FIVE_PASSES,
    QUICK,
    STRONG,
    SourceFree,
    self_supervised,
    sequence_dim,
    two_views,
)
from sleepjax.methods.state import Batch, Blueprint, Model, State
from sleepjax.networks.base import Network
from sleepjax.networks.layers.linear import MLP
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class SimSiam(SourceFree):
    """Predict each view's projection from the other's, with no gradient through the target.

    This is ``simsiam`` (Chen and He 2021).

    Attributes
    ----------
    schedule : Schedule
        The batch, length and optimiser. Its batch counts sequences.
    augmentation : Augmentation
        Makes the two views of each sequence.
    projection : int
        Width of the projector. The predictor's bottleneck is a quarter of it.
    head_learning_rate : float
        Learning rate of the projector and the predictor; the schedule's is the network's.
    """

    schedule: Schedule = FIVE_PASSES
    augmentation: Augmentation = STRONG
    projection: int = 128
    head_learning_rate: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("projection", "head_learning_rate")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        return cls(schedule=QUICK, projection=32) if name == "small" else cls()

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        width = self.projection
        return {
            "projector": MLP((sequence_dim(network), width, width), rng),
            "predictor": MLP((width, max(width // 4, 1), width), rng),
        }

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        def loss(model: Model, batch: Batch, state: State) -> Array:
            views = two_views(model.network, batch, self.augmentation, state.key)
            z = model.heads["projector"](model.network(views, Mode.train(state.key)).sequence)
            other = jax.lax.stop_gradient(jnp.roll(unit(z), len(z) // 2, 0))
            cosine = jnp.sum(unit(model.heads["predictor"](z)) * other, -1)
            return -masked_mean(cosine, jnp.tile(batch["mask"], (2, 1)))

        phase = self_supervised(
            blueprint,
            loss,
            name="siamese",
            schedule=self.schedule,
            streams=self.streams(blueprint.network, self.schedule),
            head_learning_rate=self.head_learning_rate,
        )
        return [phase]
