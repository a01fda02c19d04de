"""Choosing among channels by their signal."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from sleepjax.core.artefacts.channel import assess_channel
from sleepjax.core.artefacts.level import has_rhythms, like_eeg
from sleepjax.core.artefacts.seconds import LOWEST_SFREQ, Seconds, measure
from sleepjax.core.recording import Recording
from sleepjax.core.stages import EPOCH_S, NO_SIGNAL, Flag, main_fault

_SAMPLE = 64
"""Epochs that are looked at, spread evenly over the recording."""

_GOOD, _BETTER = 0.85, 0.1
"""A channel with this share of usable epochs will do. A later one must beat it by the second."""


def pick_live(recordings: Iterable[Recording]) -> tuple[Recording | None, dict[str, str]]:
    """The first of some one-channel recordings whose signal is good, or else the least bad.

    Those after a good one are not drawn from ``recordings``.

    Returns
    -------
    recording : Recording or None
        None if there was none.
    passed : dict of str to str
        What is wrong with each channel before it, by label.
    """
    faults: dict[str, str] = {}
    best, most, passed = None, -1.0, {}
    for recording in recordings:
        share, fault = _usable_share(recording)
        if share > most + _BETTER:
            best, most, passed = recording, share, dict(faults)
        if most >= _GOOD:
            break
        faults[recording.ch_names[0]] = fault
    return best, passed


def _usable_share(recording: Recording) -> tuple[float, str]:
    """The share of the first channel that can be staged, and its commonest fault."""
    x, sfreq = recording.data[:, 0], recording.sfreq
    n, size = min(recording.n_epochs, _SAMPLE), int(np.ceil(EPOCH_S * sfreq))
    if not n or sfreq < 1:
        return float(np.isfinite(x).any() and np.nanmax(x) > np.nanmin(x)), "flat"
    starts = np.linspace(0, recording.n_epochs - 1, n).round() * EPOCH_S * sfreq
    pieces = [x[round(start) :][:size] for start in starts]
    # Each piece carries on where the last one ended, so that the joins are no pops.
    steps = np.nan_to_num([0, *(a[-1] - b[0] for a, b in pairwise(pieces))])
    x = np.concatenate([p + s for p, s in zip(pieces, steps.cumsum(dtype="f4"), strict=True)])
    with np.errstate(all="ignore"):
        flags, x = assess_channel(x, sfreq, n, gain=lambda freqs: freqs < 35)
        usable = (flags & NO_SIGNAL) == 0
        is_judged = usable.mean() > 0.5 and sfreq >= LOWEST_SFREQ
        if is_judged and _is_noise(measure(x, sfreq, np.flatnonzero(usable))):
            return float(usable.mean()) / 4, "only noise"
    if usable.all():
        return 1.0, ""
    fault = Flag(int(np.bincount(main_fault(flags[~usable])).argmax()))
    return float(usable.mean()), str(fault.name).lower()


def _is_noise(seconds: Seconds) -> bool:
    """Whether a whole channel lacks the slope of EEG or, at a rate that shows them, its rhythms."""
    shows_rhythms = "fast" in seconds.bands
    return not like_eeg(seconds).any() or (shows_rhythms and not has_rhythms(seconds.spectrum))
