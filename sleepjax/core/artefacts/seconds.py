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

_TOP_HZ, _TRACE_HZ, _REACH_S, _PARTS = 62, 27.0, 0.08, 8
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
    (reach, kernels), (window, names, weights) = _smoother(sfreq), _analyser(sfreq)
    width = int(np.ceil(sfreq)) + 2 * reach
    n_freqs, n = len(weights), len(epochs)
    if len(x) < width:
        x = np.pad(x, (0, width - len(x)), "edge")
    frames = np.lib.stride_tricks.sliding_window_view(x, width)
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
            chunk[i] = x[np.clip(wanted[i] + np.arange(width), 0, len(x) - 1)]
        chunk = chunk.reshape(-1, SECONDS, width)
        # Products this small stay on one thread. BLAS's threads crawl on a busy machine.
        parts = [chunk[..., taps] @ kernel for taps, kernel in kernels]
        trace[rows] = np.concatenate(parts, -1).reshape(len(chunk), -1)
        own = chunk[..., reach : reach + len(window)]
        own = own - np.einsum("est->es", own)[..., None] / np.float32(len(window))
        own *= window
        waves = np.fft.rfft(own, norm="forward")[..., :n_freqs]
        power = np.square(waves.real) + np.square(waves.imag)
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
def _smoother(sfreq: float) -> tuple[int, list[tuple[slice, np.ndarray]]]:
    """The samples beside a second that are read, and a Kaiser-windowed sinc for each part of it."""
    reach, kernels = int(np.ceil(_REACH_S * sfreq)), []
    times = (np.arange(int(np.ceil(sfreq)) + 2 * reach) - reach)[:, None] / sfreq
    for part in np.split(np.arange(TRACE_SFREQ) / TRACE_SFREQ, _PARTS):
        near = np.flatnonzero((abs(times - part) < _REACH_S).any(1))
        lags = times[near] - part
        room = np.maximum(1 - (lags / _REACH_S) ** 2, 0)
        taper = np.i0(5 * np.sqrt(room)) * (room > 0)
        kernel = np.sinc(2 * min(_TRACE_HZ, sfreq / 2) * lags) * taper
        kernels.append((slice(near[0], near[-1] + 1), (kernel / kernel.sum(0)).astype(np.float32)))
    return reach, kernels


@lru_cache(8)
def _analyser(sfreq: float) -> tuple[np.ndarray, tuple[str, ...], np.ndarray]:
    """A Hann window that gives densities, and the bands' names and weights at whole hertz."""
    n = round(sfreq)
    window = np.hanning(n + 1)[:-1]
    window *= n * np.sqrt(2 / sfreq / (window**2).sum())
    freqs = np.arange(min(int(sfreq / 2), _TOP_HZ) + 1)
    usable = freqs < 0.475 * sfreq
    for line in mains_lines(sfreq).values():
        usable &= abs(freqs - line) > 4
    masks = {name: usable & (freqs >= a) & (freqs <= b) for name, (a, b) in BANDS_HZ.items()}
    shares = {name: mask / mask.sum() for name, mask in masks.items() if mask.sum() > 1}
    return window.astype("f4"), tuple(shares), np.stack(list(shares.values()), 1).astype("f4")
