"""SF-UIDA (Zhou et al. 2025): contrast a sequence with its reverse, then learn from a teacher."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, cast

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from sleepjax.core.errors import require
from sleepjax.losses.discrepancy import mmd
from sleepjax.methods.base import Phase
from sleepjax.methods.personalize.forecast import SMALL_FORECASTER, Forecaster, Forecasting
from sleepjax.methods.personalize.source_free import (
    FIVE_PASSES,
    QUICK,
    TEN_PASSES,
    self_supervised,
)
from sleepjax.methods.personalize.teacher import Lesson, bind_teacher, taught
from sleepjax.methods.state import Batch, Blueprint, Model, State
from sleepjax.methods.supervised import signal
from sleepjax.networks.base import Network
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class SFUIDA(Forecasting):
    """Subject-specific adaptation (Eq. 2), then subject-specific personalisation (Eqs. 3 to 6).

    This is ``sf-uida`` (Zhou et al. 2025).

    Attributes
    ----------
    contrast : Schedule or None
        The first step, which contrasts each sequence with its reverse. None leaves it out.
    pseudo_labels : Schedule or None
        The second step, which learns from the teacher's pseudo-labels. None leaves it out.
    teacher_decay : float
        α, the share of its weights that the teacher, a moving average, keeps in each step.
    confidence : float
        ξ, the top probability at which the teacher is confident of an epoch.
    confident_share : float
        N_c / L: a sequence is learnt from if at least this share of its epochs are confident.
    fallback_confidence : float
        In a batch with no such sequence, lone epochs above this probability are learnt from.
    """

    contrast: Schedule | None = FIVE_PASSES
    pseudo_labels: Schedule | None = TEN_PASSES
    teacher_decay: float = 0.996
    confidence: float = 0.8
    confident_share: float = 0.75
    fallback_confidence: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.contrast or self.pseudo_labels, "sf-uida needs contrast or pseudo_labels.")
        self._require_shares("teacher_decay", "confidence", "confident_share")
        self._require_shares("fallback_confidence")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        if name != "small":
            return cls()
        contrast = dataclasses.replace(QUICK, passes=2)
        return cls(contrast=contrast, pseudo_labels=QUICK, **SMALL_FORECASTER)

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        return {"forecaster": Forecaster(self, network, rng, linear=False)} if self.contrast else {}

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        steps = (self.contrast, self._contrast), (self.pseudo_labels, self._pseudo_labels)
        return [make(blueprint, schedule) for schedule, make in steps if schedule]

    def trusted(
        self, probabilities: Float[Array, "b p classes"], mask: Bool[Array, "b p"]
    ) -> Bool[Array, "b p"]:
        """The epochs whose pseudo-labels count: all those of each confident sequence.

        Parameters
        ----------
        probabilities : array of shape (b, p, classes)
            The teacher's predictions for ``b`` sequences.
        mask : bool array of shape (b, p)
            False for padding and artefacts.

        Returns
        -------
        bool array of shape (b, p)
            With no confident sequence, it marks the epochs above ``fallback_confidence``.
        """
        top = jnp.where(mask, probabilities.max(-1), 0)
        confident = (top >= self.confidence).sum(1) >= self.confident_share * mask.sum(1)
        whole = confident[:, None] & mask
        return jnp.where(whole.any(), whole, top > self.fallback_confidence)

    def _contrast(self, blueprint: Blueprint, schedule: Schedule) -> Phase:
        def loss(model: Model, batch: Batch, state: State) -> Array:
            forecaster, mode = cast(Forecaster, model.heads["forecaster"]), Mode.train(state.key)
            output = model.network(both_directions(signal(batch)), mode)
            forecasts = forecaster(forecaster.latents(output.sequence), mode)
            return jax.vmap(mmd)(*jnp.split(forecasts, 2, 1)).mean()

        return self_supervised(
            blueprint,
            loss,
            name="contrast",
            schedule=schedule,
            streams=self.streams(blueprint.network, schedule),
            head_learning_rate=self.head_learning_rate,
        )

    def _pseudo_labels(self, blueprint: Blueprint, schedule: Schedule) -> Phase:
        def loss(model: Model, batch: Batch, state: State) -> tuple[Array, Lesson]:
            network, x, mode = model.network, signal(batch), Mode.train(state.key)
            opinion = bind_teacher(blueprint, state).network(x, Mode(batch_stats=True)).logits
            trusted = self.trusted(jax.nn.softmax(opinion), network.predicted(batch["mask"]))
            output, y = network(x, mode), jnp.where(trusted, opinion.argmax(-1), -1)
            value = network.classification_loss(output.features, output.logits, y, mode)
            return value, Lesson({"trusted": trusted.mean()}, learn=trusted.any())

        return taught(
            blueprint,
            loss,
            name="pseudo-labels",
            schedule=schedule,
            streams=self.streams(blueprint.network, schedule),
            decay=self.teacher_decay,
            trains=("network",),
        )


def both_directions(x: Float[Array, "b l ..."]) -> Float[Array, "2*b l ..."]:
    """The sequences, then each with its epochs in reverse order. Time within an epoch is kept."""
    return jnp.concatenate([x, x[:, ::-1]])
