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
    try:
        data = np.asarray(values)
    except ValueError as error:
        raise InputError(f"The {name} has channels of different lengths.") from error
    require(
        data.dtype.kind in "iuf" and data.ndim in (1, 2),
        "Give a file's path, an mne.io.Raw, or numbers of shape (n_times,) or "
        f"(n_times, n_channels); got {type(values).__name__} of {data.dtype}, shape {data.shape}.",
    )
    if sfreq is None or not 0 < sfreq < np.inf:
        raise InputError(f"An array needs its sampling rate: give sfreq in Hz, not {sfreq}.")
    if data.ndim == 1:
        data = data[:, None]
    elif data.shape[0] < data.shape[1]:
        data = data.T
    n = data.shape[1]
    check_channel_count(name, n)
    if ch_names is None:
        ch_names = ["EEG"] if n == 1 else [f"EEG {i + 1}" for i in range(n)]
    names = [ch_names] if isinstance(ch_names, str) else [str(label) for label in ch_names]
    require(len(names) == n, f"{name}: got {len(names)} ch_names for {n} channel(s).")
    return Source(name=name, signals=_columns(data, float(sfreq), names, ""))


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
