"""The level of a night's own EEG, which holds when half of the night is something else."""

import numpy as np

from sleepjax.core.artefacts.seconds import Seconds

_EEG_SLOPE = 2.5
"""In EEG the strongest band has at least this many times the power of the weakest."""

_APART = 3.0
"""Amplitudes that differ by more than this are not those of one sleeper and one lead."""

_LEAST_BUMP = 0.1
"""How far a rhythm stands over its background at least, in natural logarithms of power."""


def rhythms(seconds: Seconds) -> list[np.ndarray]:
    """Each second's power from 4 to 18 Hz, by band. It changes least between the stages."""
    return [seconds.bands[name] for name in ("theta", "alpha", "beta") if name in seconds.bands]


def levels(seconds: Seconds) -> np.ndarray:
    """Each epoch's amplitude density from 4 to 18 Hz, in its median second."""
    return np.exp(middle(np.log(np.maximum(rhythms(seconds), 1e-37)).mean(0)) / 2)


def unevenness(seconds: Seconds) -> np.ndarray:
    """Each epoch's strongest band over its weakest: about 1 for white noise."""
    means = np.array([band.mean(1) for band in seconds.bands.values()])
    return means.max(0) / means.min(0)


def like_eeg(seconds: Seconds) -> np.ndarray:
    """Whether each epoch's spectrum falls with frequency, as that of a brain does."""
    fast = seconds.bands.get("fast", np.zeros((1, 1))).mean(1)
    slower = np.max([band.mean(1) for name, band in seconds.bands.items() if name != "fast"], 0)
    return (unevenness(seconds) > _EEG_SLOPE) & (slower > _EEG_SLOPE * fast)


def typical_epochs(seconds: Seconds, level: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Those of ``candidates`` (a mask) that share the level of the night's EEG.

    If they fall into a quiet and a loud half, the quiet one is the EEG, unless only the loud one
    has rhythms: an open lead's noise has none.
    """
    low, center, high = np.quantile(level[candidates], [0.35, 0.5, 0.65], method="lower")
    if high > _APART * low:
        is_quiet = level < np.sqrt(low) * np.sqrt(high)
        quiet, loud = (_bump(seconds.spectrum[candidates & own]) for own in (is_quiet, ~is_quiet))
        center = np.median(level[candidates & (is_quiet != (quiet < _LEAST_BUMP < loud))])
    near = candidates & (level < _APART * center) & (level > center / _APART)
    return near if near.any() else candidates


def middle(values: np.ndarray) -> np.ndarray:
    """The upper median along the last axis. On short rows a sort is faster than ``np.median``."""
    return np.sort(values, -1)[..., values.shape[-1] // 2]


def _bump(spectra: np.ndarray) -> float:
    """How far the median spectrum rises over any chord, which no sum of power laws does."""
    power = np.log(np.median(spectra[:, 3:-1][:, :16], 0))
    freqs = np.log(np.arange(len(power)) + 3)
    return max(
        (power[a:b] - np.interp(freqs[a:b], freqs[[a, b]], power[[a, b]])).max()
        for b in range(len(power))
        for a in range(b - 1)
    )
