"""Heartbeat in the EEG: sharp spikes of one shape that recur at a heart's pace."""

import numpy as np

from sleepjax.core.artefacts.level import middle
from sleepjax.core.artefacts.seconds import TRACE_SFREQ

_LAG = 2
"""Half the width of a QRS complex, in samples of the trace."""

_BLOCK = 3 * TRACE_SFREQ // 2
"""A stretch that holds a beat at any pace over 40 a minute."""

_CREST = 4.0
"""Beats stand this far over the mean sharpness; the peaks of noise and rhythms reach about 3.3."""

_REFRACTORY, _SLOWEST = round(0.3 * TRACE_SFREQ), 1.7 * TRACE_SFREQ

_RISEN, _STEADY, _TALL = 10.0, 13.0, 21.0
"""Heights over the night's median sharpness. Many a sound lead shows beats of up to 12."""

_RISE = 1.8
"""Beats have come on if they are this many times the peaks of the night's quieter epochs."""


def find_heartbeat(trace: np.ndarray, typical: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which epochs of ``trace`` show the heartbeat plainly, and which of those it ruins.

    It ruins where it comes and goes, which a model takes for a change of stage, or where it towers
    over the EEG. ``typical`` is a mask of the epochs that stand for the night.
    """
    sharp = trace[:, : -2 * _LAG] + trace[:, 2 * _LAG :]
    sharp *= -0.5
    sharp += trace[:, _LAG:-_LAG]
    sharp = np.abs(sharp, out=sharp)
    blocks = sharp[:, : sharp.shape[1] // _BLOCK * _BLOCK].reshape(len(sharp), -1, _BLOCK)
    peaks = blocks.max(-1)
    heights, usual = middle(peaks), np.quantile(middle(sharp[typical, ::16]), 0.4)
    risen = heights > max(_RISEN * usual, _RISE * np.quantile(heights[typical], 0.25))
    rows = np.flatnonzero(risen | (heights > _STEADY * usual))
    rows = rows[middle(peaks[rows] / blocks[rows].mean(-1)) > _CREST]
    found = np.zeros(len(trace), bool)
    found[rows] = [_beats_steadily(sharp[i], heights[i]) for i in rows]
    return found, found & (risen | (heights > _TALL * usual))


def _beats_steadily(sharp: np.ndarray, height: float) -> bool:
    tall = np.flatnonzero(sharp > 0.65 * height)
    beats = tall[np.diff(tall, prepend=-_SLOWEST) > _REFRACTORY // 2]
    gaps = np.diff(beats)
    if len(gaps) < len(sharp) / _SLOWEST:
        return False
    usual = middle(gaps)
    return bool(_REFRACTORY < usual < _SLOWEST and np.mean(abs(gaps - usual) < 0.25 * usual) > 0.5)
