"""Contrastive predictive coding (van den Oord et al. 2018) on one sleeper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, cast

from flax import nnx
from jaxtyping import Array

from sleepjax.losses.predictive import info_nce
from sleepjax.methods.base import Phase
from sleepjax.methods.personalize.forecast import SMALL_FORECASTER, Forecaster, Forecasting
from sleepjax.methods.personalize.source_free import FIVE_PASSES, QUICK, self_supervised
from sleepjax.methods.state import Batch, Blueprint, Model, State
from sleepjax.methods.supervised import signal
from sleepjax.networks.base import Network
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class CPCAdapt(Forecasting):
    """Tell each sequence's last latents from those of the batch's other sequences.

    This is ``cpc-adapt``: contrastive predictive coding (van den Oord et al. 2018) on one sleeper.

    Attributes
    ----------
    schedule : Schedule
        The batch, length and optimiser. Its batch counts sequences.
    """

    schedule: Schedule = FIVE_PASSES

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        return cls(schedule=QUICK, **SMALL_FORECASTER) if name == "small" else cls()

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        return {"forecaster": Forecaster(self, network, rng, linear=True)}

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        def loss(model: Model, batch: Batch, state: State) -> Array:
            forecaster, mode = cast(Forecaster, model.heads["forecaster"]), Mode.train(state.key)
            latents = forecaster.latents(model.network(signal(batch), mode).sequence)
            future, mask = (a[:, -self.horizon :].swapaxes(0, 1) for a in (latents, batch["mask"]))
            return info_nce(forecaster(latents, mode), future, mask=mask)

        phase = self_supervised(
            blueprint,
            loss,
            name="predictive",
            schedule=self.schedule,
            streams=self.streams(blueprint.network, self.schedule),
            head_learning_rate=self.head_learning_rate,
        )
        return [phase]
