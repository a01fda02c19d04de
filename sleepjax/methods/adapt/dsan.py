"""Deep subdomain adaptation (Zhu et al. 2021)."""

from dataclasses import dataclass

import jax

from sleepjax.losses.discrepancy import local_mmd
from sleepjax.methods.adapt.alignment import Alignment, Domain, Terms, feature_rows
from sleepjax.methods.state import Model


@dataclass(frozen=True, kw_only=True)
class DSAN(Alignment):
    """Match the domains class by class, taking the target's classes from its predictions.

    This is ``dsan``: deep subdomain adaptation (Zhu et al. 2021).

    Attributes
    ----------
    mmd_weight : float
        Weight of :func:`sleepjax.losses.local_mmd` between the domains' features.
    """

    mmd_weight: float = 0.86

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        source_rows, target_rows, _, target_mask = feature_rows(source, target)
        y = source.rows(model.network.predicted(source.batch["y"]))
        probabilities = jax.nn.softmax(target.rows(target.output.logits))
        distance = local_mmd(source_rows, target_rows, y, probabilities, target_mask)
        return {**super().terms(model, source, target), "mmd": (self.mmd_weight, distance)}
