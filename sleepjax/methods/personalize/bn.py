"""Batch-norm adaptation: the sleeper's statistics in place of the training cohort's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp

from sleepjax.losses.classification import entropy
from sleepjax.methods.base import Phase
from sleepjax.methods.personalize.source_free import QUICK, SEQUENCES, TEN_PASSES, SourceFree
from sleepjax.methods.state import Batches, Blueprint, Metrics, State
from sleepjax.methods.supervised import signal
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.variables import split


@dataclass(frozen=True, kw_only=True)
class BatchNormAdaptation(SourceFree):
    """Replace the running statistics by their mean over the sleeper's batches, with dropout off.

    No weight changes, so only the batch size and the length of ``schedule`` count, and a network
    without batch norm stays as it is. The logged loss is the predictions' entropy.

    This is ``bn``: test-time adaptation of batch norm.

    Attributes
    ----------
    schedule : Schedule
        How many batches the statistics are averaged over, and their size in sequences.
    """

    schedule: Schedule = TEN_PASSES

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        return cls(schedule=QUICK) if name == "small" else cls()

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        def step(state: State, batches: Batches) -> tuple[State, Metrics]:
            model, batch = blueprint.bind(state.params, state.stats), batches[SEQUENCES]
            mode = Mode(batch_stats=True, momentum=jnp.divide(state.step, state.step + 1))
            logits = model.network(signal(batch), mode).logits
            doubt = entropy(logits, model.network.predicted(batch["mask"]))
            return state.advance(stats=split(model)[1]), {"loss": doubt}

        phase = Phase(
            name="statistics",
            schedule=self.schedule,
            streams=self.streams(blueprint.network, self.schedule),
            init=lambda state: state._replace(optimizer=None, extra=None),
            step=step,
        )
        return [phase]
