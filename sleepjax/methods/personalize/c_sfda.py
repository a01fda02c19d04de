"""C-SFDA (Karim et al. 2023): learn from reliable pseudo-labels first, and from the rest later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from sleepjax.losses.classification import cross_entropy, masked_mean
from sleepjax.losses.contrastive import unit
from sleepjax.losses.predictive import info_nce
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Phase
from sleepjax.methods.personalize.source_free import (
    QUICK,
    STRONG,
    TEN_PASSES,
    WEAK,
    SourceFree,
    two_views,
)
from sleepjax.methods.personalize.teacher import Lesson, taught, teacher_views
from sleepjax.methods.state import Batch, Blueprint, Model, State
from sleepjax.networks.base import Network
from sleepjax.networks.layers.linear import MLP
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule

_CURRICULUM_RATE, _CONTRAST_WEIGHT, _CONTRAST_DECAY = 1e-3, 0.5, 1e-4


@dataclass(frozen=True, kw_only=True)
class CSFDA(SourceFree):
    """Class-balanced cross-entropy on reliable epochs; on the rest, regression and contrast.

    This is ``c-sfda`` (Karim et al. 2023).

    Attributes
    ----------
    schedule : Schedule
        The batch, length and optimiser. Its batch counts sequences.
    weak : Augmentation
        Makes the teacher's views.
    strong : Augmentation
        Makes the student's two views.
    views : int
        Weak views over which the teacher's confidence, and its spread, are taken.
    projection : int
        Width of the head whose outputs are contrasted.
    temperature : float
        τ, which divides the cosine similarities in the contrastive loss.
    teacher_decay : float
        The share of its weights that the teacher, a moving average, keeps in each step.
    """

    schedule: Schedule = TEN_PASSES
    weak: Augmentation = WEAK
    strong: Augmentation = STRONG
    views: int = 5
    projection: int = 128
    temperature: float = 0.07
    teacher_decay: float = 0.999

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("views", "projection", "temperature")
        self._require_shares("teacher_decay")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        return cls(schedule=QUICK, views=2, projection=32) if name == "small" else cls()

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        return {"projector": MLP((network.context.dim, self.projection, self.projection), rng)}

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        def loss(model: Model, batch: Batch, state: State) -> tuple[Array, Lesson]:
            network, key = model.network, jax.random.fold_in(state.key, 2)
            mask, weight = network.predicted(batch["mask"]), state.extra.memory
            opinions = teacher_views(blueprint, state, batch, self.weak, self.views, key)
            opinion, (sure, difficulty) = opinions.mean(0), reliable(opinions, mask)
            labels = jax.nn.one_hot(opinion.argmax(-1), opinion.shape[-1]) * sure[..., None]
            balance, rest = 1 / jnp.maximum(labels.sum((0, 1)), 1), mask & ~sure

            views = two_views(network, batch, self.strong, state.key)
            output = network(views, Mode.train(state.key))
            logits = output.logits[: len(mask)]
            # Epochs at one position are contrasted, so that negatives come from other sequences.
            z = unit(model.heads["projector"](output.features)).swapaxes(0, 1)
            first, second = jnp.split(z, 2, 1)
            terms = {
                "pseudo": cross_entropy(logits, labels, class_weights=balance),
                "propagation": masked_mean(jnp.square(logits - opinion).mean(-1), rest),
                "contrastive": info_nce(first / self.temperature, second, mask=rest.T),
                "reliable": masked_mean(sure.astype(float), mask),
            }
            value = weight * terms["pseudo"] + (1 - weight) * terms["propagation"]
            value += (
                _CONTRAST_WEIGHT * jnp.exp(-_CONTRAST_DECAY * state.step) * terms["contrastive"]
            )
            later = weight * (1 - _CURRICULUM_RATE * jnp.exp(-1 / (difficulty + 1e-8)))
            return value, Lesson(terms, later)

        phase = taught(
            blueprint,
            loss,
            name="curriculum",
            schedule=self.schedule,
            streams=self.streams(blueprint.network, self.schedule),
            decay=self.teacher_decay,
            memory=lambda state: jnp.ones((), jnp.float32),
        )
        return [phase]


def reliable(
    logits: Float[Array, "views *batch classes"], mask: Bool[Array, "*batch"]
) -> tuple[Bool[Array, "*batch"], Float[Array, ""]]:
    """The epochs that are surer and steadier than the batch's mean, and the batch's difficulty.

    A steady epoch that fails only on confidence is taken back if the margin between its top two
    stages is above the mean of the rejected epochs.
    """
    top_two = jax.lax.top_k(jax.nn.softmax(logits.mean(0)), 2)[0]
    confidence, margin = top_two[..., 0], top_two[..., 0] - top_two[..., 1]
    spread = jax.nn.softmax(logits).max(-1).std(0)
    mean_confidence, mean_spread = masked_mean(confidence, mask), masked_mean(spread, mask)
    steady = mask & (spread <= mean_spread)
    sure = steady & (confidence >= mean_confidence)
    clear = margin > masked_mean(margin, mask & ~sure)
    return sure | (steady & clear), mean_spread / jnp.maximum(mean_confidence, 1e-8)
