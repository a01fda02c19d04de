"""The signal that a night's page carries: filtered as for scoring, at one byte a sample."""

import base64
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, Recording
from sleepjax.core.filtering import bridge, resample, runs
from sleepjax.io.recordings.labels import channel_kind

_BEST_HZ, _FAIR_HZ, _LEAST_HZ = 100, 64, 50
"""Further channels may bring the rate down to the second, and length alone to the third."""

_MOST_CHANNELS = 8
_LOW_PASS_HZ = 35
_GAP, _TOP = -128, 127
_REACH = 60
"""The largest value that is kept, in knees. A knee is twice the median size of a sample."""


def pack_traces(recording: Recording, wanted: np.ndarray, n_bytes: int) -> dict[str, Any]:
    """As much of the signal as fits into ``n_bytes`` of Base64.

    The rate gives way first, then channels, and only then epochs.

    Parameters
    ----------
    wanted : ndarray, shape (n_epochs,)
        The epochs' indices, the most wanted first.

    Returns
    -------
    dict
        ``codes`` is int8 of shape (kept epochs, channels, ``samples``), in Base64. A code is
        ``knee * sinh(code * step)`` µV, and -128 is a gap. ``kept`` has the runs of kept epochs.
    """
    n, room = len(wanted), max(n_bytes, 0) // 4 * 3
    native = max(round(recording.sfreq * EPOCH_S), 1)
    best, fair, least = (min(native, round(hz * EPOCH_S)) for hz in (_BEST_HZ, _FAIR_HZ, _LEAST_HZ))
    chosen = _choose_channels(recording.ch_names, min(max(room // (n * fair), 1), _MOST_CHANNELS))
    samples = min(max(room // (n * len(chosen)), least), best)
    kept = np.zeros(n, bool)
    kept[wanted[: room // (samples * len(chosen))]] = True
    step = float(np.arcsinh(_REACH)) / _TOP
    codes, channels = np.empty((kept.sum(), len(chosen), samples), np.int8), []
    for place, i in enumerate(chosen):
        low_hz = 10 if channel_kind(recording.ch_names[i]) == "EMG" and samples > 1200 else 0.3
        epochs, gaps = _filtered(recording.data[:, i], recording.sfreq, n, samples, low_hz)
        sizes = abs(epochs[:, ::37][~gaps[:, ::37]])
        sizes = sizes[sizes > 1e-4 * np.percentile(sizes, 95)] if len(sizes) else sizes
        knee = 2 * float(np.median(sizes)) if len(sizes) else 20.0
        levels = np.clip(np.rint(np.arcsinh(epochs[kept] / knee) / step), -_TOP, _TOP)
        codes[:, place] = np.where(gaps[kept] | np.isnan(levels), _GAP, levels)
        high_hz = min(_LOW_PASS_HZ, samples // 60)
        name = recording.ch_names[i]
        channels.append({"name": name, "knee": knee, "band": f"{low_hz:g}–{high_hz} Hz"})
    return {
        "channels": channels,
        "left_out": len(recording.ch_names) - len(chosen),
        "samples": samples,
        "step": step,
        "kept": runs(kept).tolist(),
        "codes": base64.b64encode(codes.tobytes()).decode(),
    }


def _choose_channels(names: tuple[str, ...], most: int) -> list[int]:
    """One EEG, EOG and EMG before a second of any kind, in the recording's order."""
    kinds = [channel_kind(name) for name in names]
    order = ("EEG", "EOG", "EMG", "other")
    ranks = [(kinds[:i].count(kind), order.index(kind)) for i, kind in enumerate(kinds)]
    return sorted(sorted(range(len(names)), key=ranks.__getitem__)[:most])


def _filtered(
    x: np.ndarray, sfreq: float, n_epochs: int, samples: int, low_hz: float
) -> tuple[np.ndarray, np.ndarray]:
    """Band-passed epochs (n_epochs, samples), and where the recording has no sample for them."""

    def gain(freqs: np.ndarray) -> np.ndarray:
        return freqs**4 / (freqs**4 + low_hz**4) / (1 + (freqs / _LOW_PASS_HZ) ** 8)

    holes, rate, size = ~np.isfinite(x), samples / EPOCH_S, n_epochs * samples
    with np.errstate(all="ignore"):
        filtered = resample(bridge(x, holes, sfreq), sfreq, rate, size, gain=gain)
    gaps = ~np.isfinite(filtered)
    gaps[round(len(x) * rate / sfreq) :] = True
    for start, stop in runs(holes) * (rate / sfreq):
        gaps[int(start) : int(np.ceil(stop))] = True
    return filtered.reshape(n_epochs, samples), gaps.reshape(n_epochs, samples)
