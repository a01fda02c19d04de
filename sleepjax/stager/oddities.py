"""Signs that a night's stages cannot be trusted, however confident they are."""

import numpy as np

from sleepjax.core.stages import STAGES_OF, is_sound
from sleepjax.stager.result import StagedNight

_ONE_CLASS_EPOCHS = 20
"""Ten minutes: anything shorter may well be all one stage."""
_MERGED_CLASS_EPOCHS = 960
"""Eight hours, for a class that holds several stages, as Sleep does."""


def oddities(result: StagedNight) -> list[str]:
    """A sentence for each sign."""
    stages, found = result.hypnogram.stages[result.has_signal], []
    if result.quality().grade in ("poor", "unusable"):
        found.append(
            f"{np.count_nonzero(~is_sound(result.flags))} of {len(result)} epochs are flat, "
            "clipped, missing or rejected for artefacts. Try another channel."
        )
    is_merged = len(stages) and len(STAGES_OF.get(result.class_names[stages[0]], ())) > 1
    fewest = _MERGED_CLASS_EPOCHS if is_merged else _ONE_CLASS_EPOCHS
    if len(stages) >= fewest and (stages == stages[0]).all():
        found.append(
            f"Every epoch was staged as one class, {result.class_names[stages[0]]}. "
            "Check that the channel is EEG, and that its rate and unit are right."
        )
    return found
