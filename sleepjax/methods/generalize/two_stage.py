"""SleePyCo's plan: shape the encoder on lone epochs, freeze it, and train the rest."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Method, Phase
from sleepjax.methods.state import Blueprint
from sleepjax.methods.supervised import sequence_phase
from sleepjax.networks.schedule import Schedule

_PAPER = Schedule(
    batch_size=1024,
    passes=500,
    learning_rate=5e-4,
    weight_decay=1e-4,
    validate_every=50,
    patience=20,
)
_PAPER_SEQUENCE = dataclasses.replace(_PAPER, batch_size=64, validate_every=500)
_SMALL = Schedule(
    batch_size=128,
    steps=600,
    optimizer="adamw",
    learning_rate=5e-3,
    weight_decay=0.05,
    decay="cosine",
)


@dataclass(frozen=True, kw_only=True)
class TwoStage(Method):
    """A method that differs from SleePyCo only in its first phase.

    Attributes
    ----------
    encoder : Schedule
        The first phase, which trains the encoder. Its batch counts lone epochs.
    sequence : Schedule
        The second phase, which trains the context and the classifier on the frozen encoder. Its
        batch counts windows.
    augmentation : Augmentation or None
        Makes the first phase's views.
    sequence_augmentation : Augmentation or None
        Random changes in the second phase. If it changes nothing, the frozen encoder runs only
        once.
    sequence_criterion : {"loss", "cross_entropy"}
        What validates the second phase: the network's own loss, which for SleePyCo sums three
        levels', or the cross-entropy of its predictions.
    """

    encoder: Schedule = _PAPER
    sequence: Schedule = _PAPER_SEQUENCE
    augmentation: Augmentation | None = Augmentation()
    sequence_augmentation: Augmentation | None = None
    sequence_criterion: Literal["loss", "cross_entropy"] = "loss"

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        if name != "small":
            return cls()
        # Amplitude tells N3 from N2, and a fourfold range of gains would hide it.
        views = Augmentation(scale=(0.8, 1.25))
        # The second phase changes only feature vectors, which are cheap to encode again.
        offsets = Augmentation(probability=0.0)
        return cls(
            encoder=_SMALL, sequence=schedule, augmentation=views, sequence_augmentation=offsets
        )

    def encoder_phase(self, blueprint: Blueprint) -> Phase:
        raise NotImplementedError

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        views = self.sequence_augmentation
        views = views if views and views.changes(blueprint.network.spec) else None
        own_loss = self.sequence_criterion == "loss"
        second = sequence_phase(blueprint, self.sequence, views, own_loss=own_loss)
        return [self.encoder_phase(blueprint), second]
