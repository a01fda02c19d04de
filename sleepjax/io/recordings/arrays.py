"""Signals that are already in memory: an array with its rate, or a ``Recording``."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sleepjax.core import InputError, Recording
from sleepjax.core.errors import require
from sleepjax.io.recordings.source import Signal, Source, check_channel_count


def open_array(
    values: Any, sfreq: float | None, ch_names: Sequence[str] | None, name: str = "array"
) -> Source:
    """Wrap one channel, or several with time along the longer axis."""
    data = numbers(values, name)
    require(
        data.ndim in (1, 2),
        f"{name} has shape {data.shape}. Give numbers of shape (n_times,), (n_times, n_channels), "
        "(n_epochs, n_samples) or (n_epochs, n_channels, n_samples).",
    )
    sfreq = require_rate(sfreq)
    if data.ndim == 1:
        data = data[:, None]
    elif data.shape[0] < data.shape[1]:
        data = data.T
    names = channel_names(ch_names, data.shape[1], name)
    signals = _columns(data, sfreq, names, "")
    if ch_names is None and len(names) > 1:  # As when a table with its times was loaded whole.
        signals = (
            tuple(s for s, x in zip(signals, data.T, strict=True) if not is_ramp(x)) or signals
        )
    passed = ("Passed over a column that only rises, as times do.",) * (len(signals) < len(names))
    return Source(name=name, signals=signals, notes=passed)


def is_ramp(x: np.ndarray) -> bool:
    """Whether ``x`` rises and never falls, as times and counters do and no signal does."""
    return len(x) > 100 and bool(x[-1] > x[0] and (x[1:] >= x[:-1]).all())


def numbers(values: Any, name: str) -> np.ndarray:
    """``values`` as an array of real numbers, with NaN where they are masked."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float32), np.nan)
    try:
        data = np.asarray(values)
    except ValueError as error:
        raise InputError(f"The {name} has channels or epochs of different lengths.") from error
    data = data.astype(np.float32) if data.dtype.name == "bfloat16" else data
    require(
        data.dtype.kind in "iuf",
        "Give a file's path, an mne.io.Raw, mne.Epochs, a DataFrame or an array of numbers; "
        f"got {type(values).__name__} of {data.dtype}, shape {data.shape}.",
    )
    return data


def require_rate(sfreq: Any) -> float:
    """The sampling rate that a user gave with an array."""
    is_number = np.ndim(sfreq) == 0 and np.asarray(sfreq).dtype.kind in "iuf"
    if not (is_number and 0 < sfreq < np.inf):
        raise InputError(
            f"An array needs its sampling rate: give sfreq in Hz, not {sfreq!r}, or the pair "
            "(array, rate)."
        )
    return float(sfreq)


def channel_names(ch_names: Sequence[str] | None, n: int, name: str) -> list[str]:
    """The labels that a user gave for ``n`` channels, or else ones that say they are EEG."""
    check_channel_count(name, n)
    if ch_names is None:
        ch_names = ["EEG"] if n == 1 else [f"EEG {i + 1}" for i in range(n)]
    names = [ch_names] if isinstance(ch_names, str) else [str(label) for label in ch_names]
    require(len(names) == n, f"{name}: got {len(names)} ch_names for {n} channel(s).")
    return names


def open_recording(recording: Recording) -> Source:
    signals = _columns(recording.data, recording.sfreq, recording.ch_names, "µV")
    return Source(
        name=recording.name, signals=signals, start=recording.start, notes=recording.notes
    )


def _columns(data: np.ndarray, sfreq: float, names: Sequence[str], unit: str) -> tuple[Signal, ...]:
    return tuple(
        Signal(
            label=label,
            sfreq=sfreq,
            n_times=len(data),
            unit=unit,
            load=functools.partial(np.array, data[:, i], np.float32),
            typed_eeg=True,
        )
        for i, label in enumerate(names)
    )
