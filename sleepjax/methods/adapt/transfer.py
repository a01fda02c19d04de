"""What all adaptation shares: train on the source, then go on with the target."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from jaxtyping import PRNGKeyArray

from sleepjax.core.config import override
from sleepjax.core.errors import require
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import LossValidation, Method, Phase, ScoreValidation
from sleepjax.methods.state import Blueprint, State
from sleepjax.methods.supervised import supervised_phase
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.schedule import Schedule

_VALIDATE_EVERY, _MEMORY = 100, 3


@dataclass(frozen=True, kw_only=True)
class Transfer(Method):
    """A method for a target. A field's default is its value in the ``paper`` preset.

    Attributes
    ----------
    source : Schedule or None
        Supervised training on the source, which comes first unless a model is given.
        None adapts from fresh weights.
    schedule : Schedule
        The batch, length and optimiser of the training that sees the target.
    augmentation : Augmentation or None
        Random changes to every batch.
    selection : {"last", "target_labels"}
        Which weights to keep. ``"target_labels"`` takes the best accuracy on scored validation
        people of the target, so the method is then no longer unsupervised.
    personalize : str or None
        A method of ``sleepjax adapt`` that the model carries, and that is applied to each person
        whom it scores. A model that fits the target as a whole can still fail on one of its people.
    """

    family = "adapt"
    pretrains: ClassVar[bool] = True
    """Whether the ``paper`` preset starts from a source model. ``small`` always does."""
    small: ClassVar[Mapping[str, Any]] = {}
    """Options that the ``small`` preset changes."""

    source: Schedule | None = None
    schedule: Schedule
    augmentation: Augmentation | None = None
    selection: Literal["last", "target_labels"] = "last"
    personalize: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, int | float):
                require(value >= 0, f"{name} must not be negative, got {value}.")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        if name != "small":
            return cls(source=schedule if cls.pretrains else None)  # type: ignore[call-arg]
        brief = dataclasses.replace(
            shortened(schedule, 0.3), learning_rate=schedule.learning_rate / 4, betas=(0.5, 0.99)
        )
        options: dict[str, Any] = {}
        for parent in reversed(cls.__mro__):
            options |= vars(parent).get("small", {})
        return override(cls(source=schedule, schedule=brief), options)

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        *earlier, last = self.adaptation(blueprint)
        validation = self.validation(blueprint)
        every = (last.schedule.validate_every or _VALIDATE_EVERY) if validation else None
        schedule = dataclasses.replace(last.schedule, validate_every=every)
        last = dataclasses.replace(last, schedule=schedule, validation=validation)
        first = [self.pretraining(blueprint, self.source)] if self.source else []
        return [*first, *earlier, last]

    def personalization(self) -> str | None:
        return self.personalize

    def pretraining(self, blueprint: Blueprint, schedule: Schedule) -> Phase:
        return supervised_phase(
            blueprint, schedule, self.augmentation, name="source", pretraining=True
        )

    def adaptation(self, blueprint: Blueprint) -> Sequence[Phase]:
        """The phases that see the target."""
        raise NotImplementedError

    def validation(self, blueprint: Blueprint) -> LossValidation | ScoreValidation | None:
        """How the last phase chooses its weights."""
        if self.selection == "target_labels":
            return ScoreValidation(data="target_validation", score="accuracy")
        return None


def settling(state: State, key: PRNGKeyArray) -> Mode:
    """Training mode that leaves batch norm with the statistics of a typical batch.

    They average over about the last third of the steps so far, and variances do so geometrically.
    With the usual momentum they would hang on the last few batches, and on any artefact there.
    """
    momentum = state.step / (state.step + _MEMORY)
    return Mode(batch_stats=True, key=key, momentum=momentum, geometric=True)


def shortened(schedule: Schedule, share: float) -> Schedule:
    """``schedule`` at a share of its length."""
    steps, passes = schedule.steps, schedule.passes
    return dataclasses.replace(
        schedule, steps=steps and max(round(share * steps), 1), passes=passes and share * passes
    )
