"""Deep CORAL (Sun and Saenko 2016)."""

from dataclasses import dataclass

from sleepjax.losses.discrepancy import coral
from sleepjax.methods.adapt.alignment import Alignment, Domain, Terms, feature_rows
from sleepjax.methods.state import Model


@dataclass(frozen=True, kw_only=True)
class CORAL(Alignment):
    """Match the covariances of the two domains' features.

    This is ``coral``: Deep CORAL (Sun and Saenko 2016).

    Attributes
    ----------
    coral_weight : float
        Weight of :func:`sleepjax.losses.coral` between the domains' features.
    """

    small = {"coral_weight": 100.0}

    coral_weight: float = 1.0

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        distance = coral(*feature_rows(source, target))
        return {**super().terms(model, source, target), "coral": (self.coral_weight, distance)}
