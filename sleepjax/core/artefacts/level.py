"""The level of a night's own EEG, which holds when half of the night is something else."""

import numpy as np

from sleepjax.core.artefacts.seconds import Seconds

_EEG_SLOPE = 2.5
"""The least of :func:`slopes` in EEG."""

_APART = 3.0
"""Amplitudes that differ by more than this are not those of one sleeper and one lead."""

_LEAST_BUMP = 0.15
"""How far a rhythm stands over its background at least, in natural logarithms of power."""

_TIE, _LEAST_UV = 0.08, 0.3
"""Of groups that are this near to halves, the quiet one is EEG if it has this many µV/√Hz."""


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


def slopes(seconds: Seconds) -> np.ndarray:
    """Each epoch's strongest rhythm over its fast band. Delta is left out: an open lead drifts."""
    if "fast" not in seconds.bands:
        return unevenness(seconds)
    return np.max([band.mean(1) for band in rhythms(seconds)], 0) / seconds.bands["fast"].mean(1)


def like_eeg(seconds: Seconds) -> np.ndarray:
    """Whether each epoch's spectrum falls with frequency, as that of a brain does."""
    return slopes(seconds) > _EEG_SLOPE


def typical_epochs(seconds: Seconds, level: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Those of ``candidates`` (a mask) that share the level of the night's EEG.

    If they fall into a quiet and a loud group, the EEG is the one that has rhythms, which an open
    lead's noise has not. If that does not tell, it is the larger one.
    """
    low, high = np.quantile(level[candidates], [0.1, 0.9], method="nearest")
    if high > _APART * low:
        is_quiet = level <= _split(level[candidates])
        groups = candidates & is_quiet, candidates & ~is_quiet
        share = np.mean(is_quiet[candidates])
        is_tied = abs(share - 0.5) < _TIE
        quiet, loud = (has_rhythms(seconds.spectrum[group]) for group in groups)
        if quiet != loud and (is_tied or "fast" in seconds.bands):
            candidates = groups[loud]
        elif is_tied:
            candidates = groups[bool(np.median(level[groups[0]]) < _LEAST_UV)]
        else:
            candidates = groups[bool(share < 0.5)]
    center = np.median(level[candidates])
    near = candidates & (level < _APART * center) & (level > center / _APART)
    return near if near.any() else candidates


def middle(values: np.ndarray) -> np.ndarray:
    """The upper median along the last axis. On short rows a sort is faster than ``np.median``."""
    return np.sort(values, -1)[..., values.shape[-1] // 2]


def _split(level: np.ndarray) -> float:
    """The top of the quieter of the two groups that lie furthest apart, after Otsu."""
    ordered = np.sort(level)
    logs, n_quiet = np.log(ordered, dtype=np.float64), np.arange(1, len(level))
    apart = (logs - logs.mean()).cumsum()[:-1] ** 2 / (n_quiet * n_quiet[::-1])
    return float(ordered[apart.argmax()])


def has_rhythms(spectra: np.ndarray) -> bool:
    """Whether the mean of ``spectra`` rises over a chord, which no sum of power laws does."""
    power = np.log(spectra[:, 3:-1][:, :16]).mean(0)
    freqs = np.log(np.arange(len(power)) + 3)
    return any(
        (power[a:b] - np.interp(freqs[a:b], freqs[[a, b]], power[[a, b]])).max() > _LEAST_BUMP
        for b in range(len(power))
        for a in range(b - 1)
    )
