"""How much of each stage an unscored target holds."""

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
    """The share of each stage in ``target``, from its signal and the scored ``source`` alone.

    Each night is fitted as the source's stages seen through a shift of its own, so that another
    recorder is not taken for other sleep. No network is involved. Of a large store, 128 evenly
    spaced nights are read.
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
    require(mixes, f"{target.name} has no night with a sound signal that varies.")
    return np.average(mixes, 0, sizes)
