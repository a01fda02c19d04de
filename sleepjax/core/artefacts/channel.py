"""All the flags of one channel, and its signal made safe to filter."""

import numpy as np

from sleepjax.core.artefacts.detect import find_artefacts
from sleepjax.core.artefacts.dropouts import find_dropouts
from sleepjax.core.artefacts.hum import Gain
from sleepjax.core.filtering import bridge, runs
from sleepjax.core.stages import EPOCH_S, NO_SIGNAL


def assess_channel(
    x: np.ndarray, sfreq: float, n_epochs: int, *, kind: str = "EEG", gain: Gain | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Flag each epoch of one unfiltered channel.

    Parameters
    ----------
    x : ndarray, shape (n_times,)
        In µV, with NaN in gaps.
    kind : str
        Any but ``"EEG"`` and ``"EOG"`` is searched only for flat, clipped and missing epochs.
    gain : callable, optional
        The amplitude response of the filters that follow, at frequencies in Hz.

    Returns
    -------
    flags : ndarray, shape (n_epochs,)
        :class:`~sleepjax.core.Flag` bits.
    bridged : ndarray, shape (n_times,)
        ``x`` with its gaps and rejected epochs bridged, so that they do not ring into the rest.
    """
    flags, holes = find_dropouts(x, sfreq, n_epochs)
    bridged = bridge(x, holes, sfreq)
    if kind not in ("EEG", "EOG"):
        return flags, bridged
    live = np.flatnonzero((flags & NO_SIGNAL) == 0)
    flags[live] |= find_artefacts(bridged, sfreq, live, gain=gain, is_eeg=kind == "EEG")
    if not (flags[live] & NO_SIGNAL).any():
        return flags, bridged
    ruined = np.zeros(n_epochs, bool)
    ruined[live] = flags[live] & NO_SIGNAL
    for start, stop in np.rint(runs(ruined) * (EPOCH_S * sfreq)).astype(int):
        holes[start:stop] = True
    return flags, bridge(x, holes, sfreq)
