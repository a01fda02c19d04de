"""Empirical risk minimisation: plain supervised training."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Method, Phase
from sleepjax.methods.state import Blueprint
from sleepjax.methods.supervised import supervised_phase
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class ERM(Method):
    """Train the whole network on its own loss, with the schedule that it suggests.

    This is ``erm``: empirical risk minimisation, or plain supervised training.

    Attributes
    ----------
    schedule : Schedule
        The batch, length, optimiser and early stopping. Each preset takes the network's.
    augmentation : Augmentation or None
        Random changes to every batch. None trains on the epochs as they are.
    soft : bool
        Train on the scorers' soft consensus, where the store has one.
    """

    schedule: Schedule
    augmentation: Augmentation | None = None
    soft: bool = False

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        return cls(schedule=schedule)

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        return [supervised_phase(blueprint, self.schedule, self.augmentation, soft=self.soft)]
