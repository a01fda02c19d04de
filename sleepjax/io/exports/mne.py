"""Stages as MNE annotations."""

from typing import TYPE_CHECKING

from sleepjax.io.exports.common import ScoringLike, as_hypnogram

if TYPE_CHECKING:
    import mne


def to_annotations(hypnogram: ScoringLike) -> "mne.Annotations":
    """One annotation for each epoch, described by its stage's name or ``unscored``.

    Onsets count from the first sample (``orig_time`` is None), so ``raw.set_annotations`` places
    them rightly on the data that was staged, even if it was cropped or has no date.

    Parameters
    ----------
    hypnogram : any scoring
        A staged night, or anything that :func:`~sleepjax.read_scoring` takes: a file, a
        ``Hypnogram``, an array or list of stages, a table or annotations.

    Returns
    -------
    mne.Annotations
        With onsets and durations in seconds.
    """
    import mne

    night = as_hypnogram(hypnogram)
    return mne.Annotations(night.onsets_s, [night.epoch_s] * len(night), night.labels)
