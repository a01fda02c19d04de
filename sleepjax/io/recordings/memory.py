"""Telling what a recording in memory is: continuous or in epochs, in MNE, pandas or an array."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, InputError, Recording
from sleepjax.core.errors import require
from sleepjax.io.recordings.arrays import (
    channel_names,
    numbers,
    open_array,
    open_recording,
    require_rate,
)
from sleepjax.io.recordings.epochs import (
    Epoched,
    cut_array,
    cut_mne,
    is_epoch_long,
    is_mne_epochs,
    open_epochs,
)
from sleepjax.io.recordings.frames import (
    epoch_rows,
    frame_labels,
    is_pandas,
    open_frame,
    require_wide,
)
from sleepjax.io.recordings.mne_raw import open_raw
from sleepjax.io.recordings.source import Source

OWN_FACTS = "sfreq and ch_names describe an array. A file, a Raw or a Recording has its own."
_MOST_UNRATED = 32
"""Without a rate to tell by, more rows than this are epochs, and not channels."""


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_raw(source: Any) -> bool:
    return hasattr(source, "first_samp")


def is_described(source: Any) -> bool:
    """Whether ``source`` has a rate and labels of its own, as no array has."""
    is_mne = is_raw(source) or is_mne_epochs(source)
    return is_mne or is_path(source) or isinstance(source, Recording)


def is_pair(source: Any) -> bool:
    """Whether ``source`` is ``(samples, rate)``."""
    if not (isinstance(source, tuple | list) and len(source) == 2):
        return False
    samples, rate = source
    is_number = isinstance(rate, int | float) or getattr(rate, "shape", None) == ()
    return is_number and hasattr(samples, "__len__")


def has_own_rate(source: Any) -> bool:
    """Whether ``source`` needs no ``sfreq``, as a table of samples with their times."""
    if not is_pandas(source):
        return is_described(source) or is_pair(source)
    try:
        first = open_in_memory(source, None, None).signals[0]
    except InputError:
        return False
    return first.n_times >= EPOCH_S * first.sfreq


def unpair(source: Any, sfreq: float | None) -> tuple[Any, float | None]:
    """The samples and their rate, whether they came as a pair or apart."""
    if not is_pair(source):
        return source, sfreq
    rate = require_rate(source[1])
    require(sfreq in (None, rate), f"The sampling rate was given twice: {rate:g} and {sfreq} Hz.")
    return source[0], rate


def open_in_memory(source: Any, sfreq: float | None, ch_names: Sequence[str] | None) -> Source:
    """Open anything that stands for a recording, other than a path."""
    if is_pandas(source):
        require_wide(source)
    if cut := as_epochs(source, sfreq, ch_names):
        n_epochs, _, n_channels = cut.x.shape
        require(
            n_channels <= n_epochs or ch_names is not None or is_described(source),
            f"The array would be {n_epochs} epoch(s) of {n_channels} channels. Put the epochs on "
            "its first axis, and give one night at a time. If they are channels, give ch_names.",
        )
        return open_epochs(cut)
    if is_pandas(source):
        return open_frame(source, sfreq, ch_names)
    if not is_described(source):
        return open_array(source, sfreq, ch_names)
    opened = open_raw(source) if is_raw(source) else open_recording(source)
    _require_own(opened.signals[0].sfreq, sfreq, ch_names)
    return opened


def as_epochs(source: Any, sfreq: float | None, ch_names: Sequence[str] | None) -> Epoched | None:
    """``source`` if it is cut into epochs, and None if it is continuous."""
    if is_mne_epochs(source):
        _require_own(source.info["sfreq"], sfreq, ch_names)
        return cut_mne(source)
    if is_described(source):
        return None
    if is_pandas(source):
        rows = epoch_rows(source, sfreq and require_rate(sfreq))
        return None if rows is None else cut_array(rows, sfreq, ch_names, "DataFrame")
    require(
        not hasattr(source, "columns"),
        f"Columns have names and roles only in a pandas table. Convert this {type(source).__name__}"
        " with to_pandas().",
    )
    x = numbers(source, "array")
    is_cut = x.ndim > 2 or (x.ndim == 2 and _rows_are_epochs(x, require_rate(sfreq), ch_names))
    return cut_array(x, sfreq, ch_names) if is_cut else None


def unrated_labels(source: Any) -> tuple[str, ...]:
    """The labels of an array or a table whose rate is not given."""
    if is_pandas(source):
        return frame_labels(source)
    shape = numbers(source, "array").shape
    if len(shape) == 2 and shape[0] > _MOST_UNRATED:
        shape = shape if shape[0] > shape[1] <= _MOST_UNRATED else ()
    n = min(shape[-2:]) if len(shape) > 1 else 1
    return tuple(channel_names(None, n, "array"))


def _rows_are_epochs(x: np.ndarray, sfreq: float, ch_names: Sequence[str] | None) -> bool:
    """Rows of 30 s are epochs, unless each has a channel's name."""
    n_named = 0 if ch_names is None else 1 if isinstance(ch_names, str) else len(ch_names)
    if is_epoch_long(x.shape[1], sfreq):
        return not 1 < n_named == len(x)
    n, seconds = min(x.shape), max(x.shape) / sfreq
    require(
        n_named == n or n <= 3 or seconds >= (60 if n <= 8 else 301),
        f"The array has shape {x.shape}: at {sfreq:g} Hz, its rows last {x.shape[1] / sfreq:g} s "
        "and are no epochs of 30 s. If they should be, correct sfreq or transpose it. Epochs of "
        f"another length that follow each other can be flattened. If it is {seconds:g} s of {n} "
        "channels, give ch_names.",
    )
    return False


def _require_own(own_sfreq: float, sfreq: float | None, ch_names: Sequence[str] | None) -> None:
    require(sfreq in (None, own_sfreq) and ch_names is None, OWN_FACTS)
