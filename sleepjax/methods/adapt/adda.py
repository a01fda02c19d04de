"""Adversarial discriminative domain adaptation (Tzeng et al. 2017)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from sleepjax.core.errors import require
from sleepjax.losses.classification import masked_mean
from sleepjax.methods.adapt.adversarial import Adversarial
from sleepjax.methods.adapt.alignment import Domain, Terms
from sleepjax.methods.state import Batches, Model, State
from sleepjax.networks.variables import Skeleton, under


@dataclass(frozen=True, kw_only=True)
class ADDA(Adversarial):
    """Freeze a source model, and train a copy's features to pass for the frozen one's.

    The classifier stays as it is, and no label holds the features in place.

    This is ``adda``: adversarial discriminative domain adaptation (Tzeng et al. 2017).
    """

    pretrains = True
    trains = ("network/align", "network/encoder", "network/context")
    small = {"schedule": {"learning_rate": 1e-4}}

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.source, "adda needs a source model, so its source schedule cannot be none.")

    def prepare(self, state: State) -> State:
        frozen = under(state.params, "network"), under(state.stats, "network")
        return state._replace(extra=jax.tree.map(jnp.copy, frozen))

    def forward(self, model: Model, batches: Batches, state: State) -> tuple[Domain, Domain]:
        frozen = Skeleton(nnx.Dict(network=model.network)).bind(*state.extra)["network"]
        source = self.run(frozen, batches["source"], state, source=True)
        return source, self.run(model.network, batches["target"], state, source=False)

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        return {}

    def confusion(self, judged: tuple[Array, Array, Array, Array], state: State) -> Array:
        _, target, _, target_mask = judged
        return masked_mean(jax.nn.softplus(-target), target_mask)
