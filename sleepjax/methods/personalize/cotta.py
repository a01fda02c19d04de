"""CoTTA (Wang et al. 2022): a teacher that averages views, and weights that fall back at random."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray

from sleepjax.losses.classification import cross_entropy, masked_mean
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Phase
from sleepjax.methods.personalize.source_free import QUICK, STRONG, TEN_PASSES, SourceFree
from sleepjax.methods.personalize.teacher import Lesson, bind_teacher, taught, teacher_views
from sleepjax.methods.state import Batch, Blueprint, Model, State
from sleepjax.methods.supervised import signal
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.variables import Arrays


@dataclass(frozen=True, kw_only=True)
class CoTTA(SourceFree):
    """The student learns the teacher's probabilities, and the teacher is the adapted model.

    This is ``cotta`` (Wang et al. 2022).

    Attributes
    ----------
    schedule : Schedule
        The batch, length and optimiser. Its batch counts sequences.
    augmentation : Augmentation
        Makes the teacher's views.
    confidence : float
        Where the source model's mean top probability on a batch is below this, the teacher's logits
        are averaged over views.
    views : int
        How many views that average has.
    restore : float
        Chance that a weight goes back to its source value after a step.
    teacher_decay : float
        The share of its weights that the teacher, a moving average, keeps in each step.
    """

    schedule: Schedule = TEN_PASSES
    augmentation: Augmentation = STRONG
    confidence: float = 0.92
    views: int = 32
    restore: float = 0.01
    teacher_decay: float = 0.999

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("views")
        self._require_shares("confidence", "restore", "teacher_decay")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        return cls(schedule=QUICK, views=2, teacher_decay=0.9) if name == "small" else cls()

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        def loss(model: Model, batch: Batch, state: State) -> tuple[Array, Lesson]:
            x, mask = signal(batch), model.network.predicted(batch["mask"])
            source = blueprint.bind(state.extra.memory, state.stats).network
            top = jax.nn.softmax(source(x, Mode(batch_stats=True)).logits).max(-1)
            confidence, key = masked_mean(top, mask), jax.random.fold_in(state.key, 1)
            views = self.augmentation, self.views, key
            opinion = jax.lax.cond(
                confidence < self.confidence,
                lambda: teacher_views(blueprint, state, batch, *views).mean(0),
                lambda: bind_teacher(blueprint, state).network(x, Mode(batch_stats=True)).logits,
            )
            logits = model.network(x, Mode.train(state.key)).logits
            value = cross_entropy(logits, jax.nn.softmax(opinion), mask=mask)
            return value, Lesson({"confidence": confidence}, state.extra.memory)

        phase = taught(
            blueprint,
            loss,
            name="consistency",
            schedule=self.schedule,
            streams=self.streams(blueprint.network, self.schedule),
            decay=self.teacher_decay,
            memory=lambda state: jax.tree.map(jnp.copy, state.params),
            adjust=lambda params, state: restore(
                params, state.extra.memory, self.restore, jax.random.fold_in(state.key, 2)
            ),
            finish=lambda state: state._replace(params=jax.tree.map(jnp.copy, state.extra.params)),
        )
        return [phase]


def restore(params: Arrays, source: Arrays, chance: float, key: PRNGKeyArray) -> Arrays:
    """``params``, with each weight put back to its value in ``source`` with this chance."""
    (now, unravel), (then, _) = ravel_pytree(params), ravel_pytree(source)
    return unravel(jnp.where(jax.random.bernoulli(key, chance, now.shape), then, now))
