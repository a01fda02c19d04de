"""Each second of a channel in one form for any rate: band powers and a smoothed trace."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sleepjax.core.stages import EPOCH_S

SECONDS = round(EPOCH_S)
LOWEST_SFREQ = 20.0
"""A slower channel holds too little of the EEG's spectrum to be judged."""

MAINS_HZ = (50, 60)
TRACE_SFREQ = 64
BANDS_HZ = {"delta": (1, 3), "theta": (4, 7), "alpha": (8, 12), "beta": (13, 18), "fast": (20, 45)}

_TOP_HZ, _TRACE_HZ, _REACH_S = 62, 27.0, 0.08
_CHUNK = 32
"""Epochs at a time, so that the work stays in the processor's cache."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Seconds:
    """What :func:`measure` returns. Powers are densities, in the signal's unit squared a hertz.

    Attributes
    ----------
    spectrum : ndarray, shape (n_epochs, n_freqs)
        Each epoch's mean power at 0, 1, 2... Hz.
    bands : dict of str to ndarray, shape (n_epochs, 30)
        Each second's power in those of :data:`BANDS_HZ` that the rate holds, without the mains.
    trace : ndarray, shape (n_epochs, 30 * 64)
        The signal under 27 Hz, and so without hum, at 64 Hz.
    """

    sfreq: float
    spectrum: np.ndarray
    bands: dict[str, np.ndarray]
    trace: np.ndarray


def measure(x: np.ndarray, sfreq: float, epochs: np.ndarray) -> Seconds:
    """Measure the ``epochs`` (indices) of the finite signal ``x``, shape (n_times,)."""
    reach, basis, names, weights = _basis(sfreq)
    n_freqs, n = len(weights), len(epochs)
    if len(x) < len(basis):
        x = np.pad(x, (0, len(basis) - len(x)), "edge")
    frames = np.lib.stride_tricks.sliding_window_view(x, len(basis))
    starts = np.rint((epochs[:, None] * SECONDS + np.arange(SECONDS)) * sfreq).astype(int) - reach
    spectrum = np.empty((n, n_freqs), np.float32)
    bands = np.empty((len(names), n, SECONDS), np.float32)
    trace = np.empty((n, SECONDS * TRACE_SFREQ), np.float32)
    for first in range(0, n, _CHUNK):
        rows = slice(first, first + _CHUNK)
        wanted = starts[rows].ravel()
        inside = np.clip(wanted, 0, len(frames) - 1)
        chunk = frames[inside]
        for i in np.flatnonzero(wanted != inside):
            chunk[i] = x[np.clip(wanted[i] + np.arange(len(basis)), 0, len(x) - 1)]
        # One small product an epoch stays on this thread, so that workers do not fight for cores.
        product = chunk.reshape(-1, SECONDS, len(basis)) @ basis
        trace[rows] = product[..., 2 * n_freqs :].reshape(-1, trace.shape[1])
        np.square(product, out=product)
        power = product[..., :n_freqs] + product[..., n_freqs : 2 * n_freqs]
        spectrum[rows] = np.full(SECONDS, 1 / SECONDS, np.float32) @ power
        bands[:, rows] = np.moveaxis(power @ weights, -1, 0)
    return Seconds(
        sfreq=sfreq, spectrum=spectrum, bands=dict(zip(names, bands, strict=True)), trace=trace
    )


def alias(hz: float, sfreq: float) -> float:
    """Where a tone of ``hz`` appears when it is sampled at ``sfreq``."""
    return abs(hz - sfreq * round(hz / sfreq))


def mains_lines(sfreq: float) -> dict[int, float]:
    """Where each mains frequency appears, unless that is among the EEG's own rhythms."""
    return {hz: alias(hz, sfreq) for hz in MAINS_HZ if alias(hz, sfreq) >= BANDS_HZ["fast"][0]}


@lru_cache(8)
def _basis(sfreq: float) -> tuple[int, np.ndarray, tuple[str, ...], np.ndarray]:
    """The samples beside a second that are read, the matrix for them, and the bands' weights.

    One product gives a Hann-windowed Fourier transform at whole hertz and the trace. At this size
    that is faster than an FFT, and it takes any rate.
    """
    reach = int(np.ceil(_REACH_S * sfreq))
    times = (np.arange(int(np.ceil(sfreq)) + 2 * reach) - reach)[:, None] / sfreq
    freqs = np.arange(min(int(sfreq / 2), _TOP_HZ) + 1)
    inside = (times >= 0) & (times < 1)
    window = np.sin(np.pi * times) ** 2 * inside
    waves = window * np.exp(2j * np.pi * freqs * times) * np.sqrt(2 / sfreq / (window**2).sum())
    waves -= inside * waves.sum(0) / inside.sum()
    lags = times - np.arange(TRACE_SFREQ) / TRACE_SFREQ
    taper = np.i0(5 * np.sqrt(np.clip(1 - (lags / _REACH_S) ** 2, 0, 1))) * (abs(lags) < _REACH_S)
    kernel = np.sinc(2 * min(_TRACE_HZ, sfreq / 2) * lags) * taper
    basis = np.hstack([waves.real, waves.imag, kernel / kernel.sum(0)]).astype(np.float32)

    usable = freqs < 0.475 * sfreq
    for line in mains_lines(sfreq).values():
        usable &= abs(freqs - line) > 4
    masks = {name: usable & (freqs >= a) & (freqs <= b) for name, (a, b) in BANDS_HZ.items()}
    shares = {name: mask / mask.sum() for name, mask in masks.items() if mask.sum() > 1}
    return reach, basis, tuple(shares), np.stack(list(shares.values()), 1).astype(np.float32)
