"""Minimum discrepancy domain adaptation (Rahman et al. 2020)."""

from dataclasses import dataclass

from sleepjax.losses.classification import entropy
from sleepjax.losses.discrepancy import mmd
from sleepjax.methods.adapt.alignment import Domain, Terms, feature_rows
from sleepjax.methods.adapt.coral import CORAL
from sleepjax.methods.state import Model


@dataclass(frozen=True, kw_only=True)
class MDDA(CORAL):
    """``coral``, plus the features' MMD and the entropy of the target's predictions.

    This is ``mdda``: minimum discrepancy domain adaptation (Rahman et al. 2020).

    Attributes
    ----------
    mmd_weight : float
        Weight of :func:`sleepjax.losses.mmd` between the domains' features.
    entropy_weight : float
        Weight of the entropy of the target's predictions.
    """

    small = {"coral_weight": 30.0}

    coral_weight: float = 0.3
    mmd_weight: float = 0.3
    entropy_weight: float = 0.1

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        return {
            **super().terms(model, source, target),
            "mmd": (self.mmd_weight, mmd(*feature_rows(source, target))),
            "entropy": (self.entropy_weight, entropy(target.output.logits, target.mask)),
        }
