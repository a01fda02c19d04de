"""An ``mne.io.Raw``, and through it every other format that MNE reads."""

import functools
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core.errors import InputError
from sleepjax.io.recordings.source import Signal, Source

_VOLTS = 107  # FIFF_UNIT_V
_CHUNK = 2**16


def open_with_mne(path: Path) -> Source:
    import mne

    try:
        raw = mne.io.read_raw(path, preload=False, verbose="error")
    except Exception as error:  # MNE's readers raise whatever their parsing runs into
        raise _unreadable(str(path), error) from error
    return open_raw(raw, str(path))


def open_raw(raw: Any, name: str | None = None) -> Source:
    """Wrap a ``Raw`` without changing or preloading it."""
    name = name or str(next(filter(None, raw.filenames), "Raw"))
    signals = tuple(
        Signal(
            **about,
            sfreq=float(raw.info["sfreq"]),
            n_times=int(raw.n_times),
            load=functools.partial(_load, raw, i, name),
        )
        for i, about in enumerate(describe_channels(raw))
    )
    start = raw.info["meas_date"]
    if start is not None:
        start = start.replace(tzinfo=None) + timedelta(seconds=float(raw.first_time))
    return Source(name=name, signals=signals, start=start)


def describe_channels(held: Any) -> tuple[dict[str, Any], ...]:
    """What a ``Raw`` or ``Epochs`` says of each channel, as fields of its ``Signal``."""
    return tuple(
        {
            "label": channel["ch_name"],
            "unit": "V" if channel["unit"] == _VOLTS else "",
            "typed_eeg": kind == "eeg",
            "bad": channel["ch_name"] in held.info["bads"] or kind in ("stim", "eog", "emg", "ecg"),
        }
        for channel, kind in zip(held.info["chs"], held.get_channel_types(), strict=True)
    )


def _load(raw: Any, index: int, name: str) -> np.ndarray:
    out = np.empty(raw.n_times, np.float32)
    # MNE's EDF reader resamples what it is asked for, so pieces of it would not join.
    is_edf = Path(name).suffix.lower() in (".edf", ".bdf", ".gdf")
    step = len(out) if is_edf else _CHUNK
    try:
        for start in range(0, len(out), step):
            stop = min(start + step, len(out))
            out[start:stop] = raw.get_data([index], start, stop, verbose="error")[0]
    except Exception as error:
        raise _unreadable(name, error) from error
    for note in raw.annotations:
        if note["description"].upper() == "BAD_ACQ_SKIP":
            onset_s = note["onset"] - raw.first_time
            span = np.rint(np.array([onset_s, onset_s + note["duration"]]) * raw.info["sfreq"])
            out[slice(*np.maximum(span, 0).astype(int))] = np.nan
    return out


def _unreadable(name: str, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:300] or type(error).__name__
    return InputError(f"{name} could not be read by MNE ({cause}). Export it as EDF.")
