"""Fine-tuning: supervised training on the source, and then on the target."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxtyping import Array

from sleepjax.data.relative import RELATIVE_NAMES
from sleepjax.methods.adapt.ada import PAPER_SCHEDULE
from sleepjax.methods.adapt.transfer import Transfer, settling
from sleepjax.methods.base import Phase
from sleepjax.methods.descent import descent_phase
from sleepjax.methods.state import Batches, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import view, window_stream
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class Finetune(Transfer):
    """Train the whole of a source model on scored nights of the target.

    Given a model to start from, it reads no source, and so needs only the target's store.
    Batch norm takes the target's statistics, except on night-relative features.

    Attributes
    ----------
    nights : tuple of str
        Names of the target's nights whose labels are used. Empty means every scored training night
        of the target.
    """

    small = {"personalize": "auto"}

    schedule: Schedule = PAPER_SCHEDULE
    nights: tuple[str, ...] = ()

    def target_nights(self) -> tuple[str, ...]:
        return self.nights

    def adaptation(self, blueprint: Blueprint) -> Sequence[Phase]:
        # Some night-relative features have one value a night. Batch statistics of a few nights
        # would give them next to no variance, and blow up the next person's.
        frozen = blueprint.network.spec.feature_names == RELATIVE_NAMES

        def loss(model: Model, batches: Batches, state: State) -> tuple[Array, Metrics]:
            network, batch = model.network, batches["labelled"]
            mode = Mode(key=state.key) if frozen else settling(state, state.key)
            x = view(network, batch, self.augmentation, state.key)
            return network.loss(network(x, mode), batch["y"], mode), {}

        size = self.schedule.batch_size
        streams = {"labelled": window_stream(blueprint.network, size, data="labelled_target")}
        return [
            descent_phase(blueprint, loss, name="finetune", schedule=self.schedule, streams=streams)
        ]
