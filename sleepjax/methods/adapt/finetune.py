"""Fine-tuning: supervised training on the source, and then on the target."""

from collections.abc import Sequence
from dataclasses import dataclass

from sleepjax.methods.adapt.ada import PAPER_SCHEDULE
from sleepjax.methods.adapt.transfer import Transfer
from sleepjax.methods.base import Phase
from sleepjax.methods.state import Blueprint
from sleepjax.methods.supervised import supervised_phase, window_stream
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class Finetune(Transfer):
    """Train the whole of a source model on scored nights of the target.

    Attributes
    ----------
    nights : tuple of str
        Names of those nights. Empty means every scored training night of the target.
    """

    schedule: Schedule = PAPER_SCHEDULE
    nights: tuple[str, ...] = ()

    def target_nights(self) -> tuple[str, ...]:
        return self.nights

    def adaptation(self, blueprint: Blueprint) -> Sequence[Phase]:
        stream = window_stream(blueprint.network, self.schedule.batch_size, data="labelled_target")
        phase = supervised_phase(
            blueprint, self.schedule, self.augmentation, name="finetune", stream=stream
        )
        return [phase]
