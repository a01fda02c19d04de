"""Stages as MNE annotations."""

from typing import TYPE_CHECKING

from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.exports.common import as_hypnogram

if TYPE_CHECKING:
    import mne


def to_annotations(hypnogram: Hypnogram | Hypnodensity) -> "mne.Annotations":
    """One annotation for each epoch, described by its stage's name or ``unscored``.

    Onsets count from the first sample (``orig_time`` is None), so ``raw.set_annotations`` places
    them rightly on the data that was staged, even if it was cropped or has no date.
    """
    import mne

    night = as_hypnogram(hypnogram)
    return mne.Annotations(night.onsets_s, [night.epoch_s] * len(night), night.labels)
