"""Zero-phase filtering and resampling in one pass, by blocks of FFTs.

Only NumPy is used: importing ``scipy.signal`` takes longer than filtering a night.
"""

import math
from collections.abc import Callable

import numpy as np

from sleepjax.core.stages import EPOCH_S

_BLOCK_EPOCHS = 32
_BATCH = 4
"""Blocks in one call, which NumPy's FFT spreads over the lanes of a vector register."""

_ROLL_OFF = 0.04
"""Share of the band under the Nyquist frequency in which the anti-alias filter falls to zero."""


def resample(
    x: np.ndarray,
    sfreq: float,
    new_sfreq: float,
    n_times: int,
    *,
    gain: Callable[[np.ndarray], np.ndarray] | None = None,
    margin_s: float = EPOCH_S,
) -> np.ndarray:
    """Resample one channel, and filter it on the way.

    Parameters
    ----------
    x : ndarray, shape (n,)
        Finite samples at ``sfreq``. They are mirrored at both ends.
    n_times : int
        Number of samples to return, at ``new_sfreq``.
    gain : callable, optional
        The filter's amplitude response at frequencies in Hz.
    margin_s : float
        Time within which the filter's impulse response dies away.

    Notes
    -----
    Where an epoch is not a whole number of samples, timing is right to within one sample
    and does not drift.
    """
    epoch = max(round(EPOCH_S * new_sfreq), 1)
    margin = math.ceil(margin_s / EPOCH_S) * epoch
    size = min(
        max(_BLOCK_EPOCHS * epoch, 4 * margin), math.ceil(n_times / epoch) * epoch + 2 * margin
    )
    ratio = sfreq / new_sfreq
    size_in = max(round(size * ratio), 1)
    freqs = np.arange(min(size, size_in) // 2 + 1) * (new_sfreq / size)
    edge = np.clip((1 - 2 * freqs / min(sfreq, new_sfreq)) / _ROLL_OFF, 0, 1)
    response = np.sin(np.pi / 2 * edge) ** 2 * (gain(freqs) if gain else 1.0)
    weights = response.astype(np.float32)
    out = np.empty(n_times, np.float32)
    step = size - 2 * margin
    starts = range(0, n_times, step)
    for group in (starts[i : i + _BATCH] for i in range(0, len(starts), _BATCH)):
        blocks = np.stack([_mirrored(x, round((s - margin) * ratio), size_in) for s in group])
        levels = blocks.mean(1, keepdims=True)  # kept out of the transform, to keep its precision
        spectra = np.fft.rfft(blocks - levels, norm="forward")[:, : len(weights)] * weights
        filtered = np.fft.irfft(spectra, size, norm="forward")
        for start, block, level in zip(group, filtered, levels, strict=True):
            part = out[start : start + step]
            np.add(block[margin : margin + len(part)], level * weights[0], out=part)
    return out


def bridge(x: np.ndarray, holes: np.ndarray, sfreq: float) -> np.ndarray:
    """Fill ``holes`` in ``x`` so that a filter meets no step at their edges.

    A short hole gets a straight line. In a longer one, the mirror image of the signal before it
    fades into that of the signal after it.
    """
    if not holes.any():
        return x
    if holes.all():
        return np.zeros_like(x)
    x = x.copy()
    spans = runs(holes)
    shores = np.unique(np.r_[spans[:, 0] - 1, spans[:, 1]])
    shores = shores[(shores >= 0) & (shores < len(x))]
    x[holes] = np.interp(np.flatnonzero(holes), shores, x[shores])
    spans = spans[spans[:, 1] - spans[:, 0] >= sfreq / 2]
    for start, stop, left, right in zip(
        *spans.T, np.r_[0, spans[:, 1]], np.r_[spans[:, 0], len(x)][1:], strict=False
    ):
        n = stop - start
        before, after = x[left:start][::-1], x[stop:right]
        fade = np.linspace(not len(before), bool(len(after)), n, dtype=np.float32)
        x[start:stop] = (1 - fade) * _mirrored(before, 0, n)
        x[start:stop] += fade * _mirrored(after, 0, n)[::-1]
    return x


def runs(mask: np.ndarray) -> np.ndarray:
    """``(start, stop)`` of each run of True, shape (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _mirrored(x: np.ndarray, start: int, n: int) -> np.ndarray:
    """``x[start : start + n]``, as if ``x`` were mirrored for ever at both ends."""
    if not len(x):
        return np.zeros(n, np.float32)
    before, after = max(-start, 0), max(start + n - len(x), 0)
    if not before and not after:
        return x[start : start + n]
    first = max(min(start, len(x) - after), 0)
    padded = np.pad(x[first : max(start + n, before)], (before, after), "symmetric")
    return padded[max(start - first, 0) :][:n]
