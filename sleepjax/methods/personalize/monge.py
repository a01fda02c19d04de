"""Convolutional Monge mapping (Gnassounou et al. 2023)."""

from dataclasses import dataclass

import numpy as np

from sleepjax.core import InputError
from sleepjax.data.store import Store
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.reference import Reference, profile
from sleepjax.methods.personalize.closed_form import (
    ClosedForm,
    Solution,
    sound_nights,
    with_affine,
    with_filter,
)


@dataclass(frozen=True, kw_only=True)
class Monge(ClosedForm):
    """Filter each channel so that its power spectrum is the training nights' barycentre.

    Feature vectors are shifted and scaled to the barycentre's mean and standard deviation. The
    paper also maps the training nights; here the model is trained on them as they are.

    This is ``monge``: convolutional Monge mapping (Gnassounou et al. 2023).
    """

    def solve(self, model: TrainedModel, store: Store) -> Solution:
        reference = Reference.of(model)
        if reference is None:
            raise InputError(
                "monge needs the summary of the training cohort, which this model lacks. "
                "Use a model from sleepjax train, or another method, such as bn."
            )
        own = np.mean([profile(x, model.spec) for x in sound_nights(store)], 0)
        if model.spec.is_waveform:
            note = "Filtered the signal to the training cohort's spectrum."
            return Solution(with_filter(model, reference.barycenter / own), note)
        (mean, spread), (wanted_mean, wanted_spread) = own, reference.barycenter
        varies = spread > 1e-3 * wanted_spread
        factor = np.divide(wanted_spread, spread, out=np.ones_like(spread), where=varies)
        note = "Shifted and scaled the features to the training cohort's."
        return Solution(with_affine(model, np.diag(factor), wanted_mean - factor * mean), note)
