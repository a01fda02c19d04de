"""A night's spectrogram, with NumPy alone."""

import numpy as np

from sleepjax.core import EPOCH_S

_SEGMENTS = 10
_CHUNK_EPOCHS = 64
_HIGHEST_HZ = 30.0


def spectrogram(signal: np.ndarray, sfreq: float, n_epochs: int) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch's power density, as the mean of ten Hann-windowed segments of 3 s.

    Returns
    -------
    freqs : ndarray, shape (n_freqs,)
        Above 0 and up to 30 Hz.
    decibels : ndarray, shape (n_epochs, n_freqs)
        Relative to 1 µV²/Hz; NaN for an epoch that is flat, has a gap or lies past the end.
    """
    length = max(int(sfreq * EPOCH_S / _SEGMENTS), 2)
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    freqs = freqs[1 : np.searchsorted(freqs, _HIGHEST_HZ + 1e-6)]
    starts = (np.arange(n_epochs * _SEGMENTS) * sfreq * EPOCH_S / _SEGMENTS).astype(int)
    starts = starts.reshape(n_epochs, _SEGMENTS)
    starts = starts[starts[:, -1] + length <= len(signal)]
    window = np.hanning(length + 1)[:-1].astype(np.float32)
    power = np.zeros((n_epochs, len(freqs)))
    with np.errstate(all="ignore"):
        for first in range(0, len(starts), _CHUNK_EPOCHS):
            views = np.lib.stride_tricks.sliding_window_view(signal, length)
            segments = views[starts[first : first + _CHUNK_EPOCHS]].astype(np.float32)
            segments -= segments[..., :1].copy()  # so that a constant becomes exactly 0
            segments -= segments.mean(-1, keepdims=True)
            spectrum = np.fft.rfft(segments * window)[..., 1 : 1 + len(freqs)]
            power[first : first + len(segments)] = np.square(abs(spectrum), dtype=float).mean(1)
        decibels = 10 * np.log10(2 * power / (sfreq * np.sum(window**2)))
    return freqs, np.where(np.isfinite(decibels), decibels, np.nan)


def color_limits(decibels: np.ndarray) -> tuple[float, float]:
    """The ends of the colour scale, which a few artefacts do not stretch."""
    low, high = np.nanpercentile(decibels, [2.5, 99])
    return float(low), float(max(high, low + 1))
