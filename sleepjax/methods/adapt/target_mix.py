"""The class proportions of an unscored target."""

from pathlib import Path

import numpy as np

from sleepjax.core.errors import require
from sleepjax.data.store import Store
from sleepjax.inference.descriptors import descriptors
from sleepjax.inference.model import require_fit
from sleepjax.inference.reference import Reference, some_nights
from sleepjax.methods.personalize.auto.stage_mix import fit_night
from sleepjax.methods.personalize.closed_form import sound_nights


def estimate_mix(source: str | Path | Store, target: str | Path | Store) -> np.ndarray:
    """Estimate the class proportions of an unscored target, to measure label shift.

    Each night is fitted as the source's stages seen through a shift of its own, so that another
    recorder is not taken for other sleep. No network is involved. Of a large store, 128 evenly
    spaced nights are read.

    Parameters
    ----------
    source : Store or path
        A scored cohort.
    target : Store or path
        Nights that were prepared alike. Their labels are not read.

    Returns
    -------
    array of shape (classes,)
        The share of each stage among the target's artefact-free epochs. They sum to 1.
    """
    source, target = Store.open(source), Store.open(target)
    require_fit(source.spec, target.spec, target.name)
    reference, mixes, sizes = Reference.of_scored(source), [], []
    for x in sound_nights(some_nights(target)):
        z = (descriptors(x, source.spec) - reference.center) / reference.scale
        # A value that is the same all night says nothing of its stages.
        if (varies := np.ptp(z, axis=0) > 0).any():
            mixes.append(fit_night(z[:, varies], reference.select(varies)).mix)
            sizes.append(len(z))
    require(mixes, f"{target.name} has no night with an artefact-free signal that varies.")
    return np.average(mixes, 0, sizes)
