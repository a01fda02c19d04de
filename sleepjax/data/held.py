"""Sorting the arrays that a user holds into nights: whose each row is, and how it is scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, Hypnogram, InputError, Recording
from sleepjax.core.errors import require
from sleepjax.core.stages import Classes
from sleepjax.io.recordings.arrays import numbers
from sleepjax.io.recordings.epochs import (
    Epoched,
    cut_array,
    event_names,
    is_epoch_long,
    is_mne_epochs,
    open_epochs,
)
from sleepjax.io.recordings.frames import describes_rows, is_pandas
from sleepjax.io.recordings.labels import channel_kind
from sleepjax.io.recordings.memory import as_epochs, is_described, is_pair, is_path, is_raw, unpair
from sleepjax.io.recordings.read import load_channels, open_source
from sleepjax.io.scoring.alignment import align
from sleepjax.io.scoring.codes import Codes
from sleepjax.io.scoring.events import NoStagesError
from sleepjax.io.scoring.memory import is_timed
from sleepjax.io.scoring.read import read_scoring
from sleepjax.io.scoring.values import decode_stages, names_stages

_MOST_UNNAMED = 900
"""Rows this long are 30 s at 30 Hz: more likely samples whose rate was forgotten than features."""
_MISSING = ("", "nan", "none", "<na>", "nat")


@dataclass(frozen=True, eq=False)
class Vectors:
    """Feature vectors ``x``, shape (n_epochs, n_features), and the ``names`` of their columns."""

    x: np.ndarray
    names: tuple[str, ...]


def is_list_of_nights(x: Any, y: Any, sfreq: float | None, ch_names: Sequence[str] | None) -> bool:
    """Whether ``x`` has an item for each night, and not for each epoch."""
    if getattr(x, "dtype", None) == np.dtype(object) and np.ndim(x) == 1:
        x = list(x)
    if not isinstance(x, list | tuple) or not x:
        return False
    if any(is_described(item) or is_pair(item) or hasattr(item, "columns") for item in x[:2]):
        return True
    shapes = {numbers(item, "x").shape for item in x}
    shape = max(shapes, key=len)
    if len(shapes) == len(shape) == 1 and _is_many(ch_names) and 1 < len(x) == len(ch_names or ()):
        return False
    if sfreq is None or len(shape) != 2:
        return len(shape) > 1 or bool(sfreq and shape and max(shapes)[0] >= 2 * EPOCH_S * sfreq)
    if is_epoch_long(shape[0], sfreq) and not is_epoch_long(shape[1], sfreq):
        return len(shapes) > 1
    if len(shapes) > 1 or not is_epoch_long(shape[1], sfreq):
        return True
    if _is_many(y) and len(y):
        return len(y) != len(x) or _is_many(first := next(iter(y))) or isinstance(first, Path)
    if shape[0] == 1 or (ch_names is not None and not isinstance(ch_names, str)):
        return shape[0] != len(ch_names or [""])
    require(
        shape[0] > 32,
        f"x is a list of arrays of shape {shape}, which may be epochs of {shape[0]} channels or "
        f"nights of {shape[0]} epochs. Give ch_names, which says how many channels there are.",
    )
    return True


def waveforms_of(
    item: Any,
    sfreq: float | None,
    ch_names: Sequence[str] | None,
    channels: Sequence[str],
    unit: str | None,
) -> Epoched:
    """The epochs of ``item``. A continuous recording is cut into its whole ones."""
    item, sfreq = unpair(item, sfreq)
    if cut := as_epochs(item, sfreq, ch_names):
        return cut
    source = open_source(item, sfreq, ch_names)
    if not channels and not (is_path(item) or is_raw(item)):
        channels = source.labels
        has_eeg = "EEG 2" not in channels and "EEG" in map(channel_kind, channels)
        require(
            len(channels) == 1 or has_eeg or ch_names is not None or is_described(item),
            f"x has rows that are no epochs of 30 s at {source.signals[0].sfreq:g} Hz. If they are "
            f"feature vectors, leave out sfreq. If x is a continuous signal of {len(channels)} "
            "channels, give ch_names.",
        )
    night = load_channels(source, channels, unit)
    n_samples = night.sfreq * EPOCH_S
    require(
        night.n_epochs and abs(n_samples - round(n_samples)) * night.n_epochs < night.sfreq,
        f"x holds {night.duration_s:g} s at {night.sfreq:g} Hz, which cannot be cut into epochs of "
        "30 s and a whole number of samples. Check sfreq, or resample it.",
    )
    n_epochs = len(night.data) // round(n_samples)
    x = night.data[: n_epochs * round(n_samples)].reshape(n_epochs, round(n_samples), -1)
    cut = cut_array(x, round(n_samples) / EPOCH_S, night.ch_names, night.name)
    read = tuple({**channel, "unit": "µV"} for channel in cut.channels)
    times: dict[str, Any] = {"onsets_s": EPOCH_S * np.arange(n_epochs), "start": night.start}
    return Epoched(x=cut.x, channels=read, name=cut.name, is_read=True, **times)


def vectors_of(item: Any, feature_names: Sequence[str] | None) -> Vectors:
    """The feature vectors in an array or a table."""
    if hasattr(item, "columns") and is_pandas(item):
        strays = [
            str(h) for h, t in item.dtypes.items() if t.kind not in "biuf" or describes_rows(h)
        ]
        require(
            not strays,
            f"The column(s) {', '.join(strays)} of x would be taken for features. Name them, as in "
            'y="stage", subjects="subject", nights="night" or epoch_index="epoch", or drop them.',
        )
        if feature_names is None and all(isinstance(heading, str) for heading in item.columns):
            feature_names = list(item.columns) if item.shape[1] < _MOST_UNNAMED else None
        item = item.to_numpy(np.float64, na_value=np.nan)
    x = numbers(item, "x")
    require(
        x.ndim == 2 and x.size and (feature_names is not None or x.shape[1] < _MOST_UNNAMED),
        f"x has shape {x.shape}. Waveforms need sfreq, their sampling rate in Hz. Feature vectors "
        f"have shape (n_epochs, n_features), and need feature_names from {_MOST_UNNAMED} on.",
    )
    given = [f"feature_{i}" for i in range(x.shape[1])] if feature_names is None else feature_names
    names = tuple(map(str, given))
    require(len(names) == x.shape[1], f"x has shape {x.shape}, but {len(names)} feature_names.")
    with np.errstate(over="ignore"):
        return Vectors(x.astype(np.float32, copy=False), names)


def take_columns(item: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A table without the columns that ``given`` names or holds, and those columns' values."""
    if not (is_pandas(item) and item.ndim == 2):
        return item, given
    if any(item.index.names):
        wanted = [v for v in given.values() if isinstance(v, str) and v in item.index.names]
        item = item.reset_index(list(dict.fromkeys(wanted))) if wanted else item
    headings = {k: v.name if is_pandas(v) and v.ndim == 1 else v for k, v in given.items()}
    own = {k: h for k, h in headings.items() if isinstance(h, str) and h in item.columns}
    values = {k: item[h] for k, h in own.items() if isinstance(given[k], str)}
    return item.drop(columns=list(own.values())), {**given, **values}


def for_each_epoch(values: Any, sizes: Sequence[int], what: str, *, nightly: bool) -> np.ndarray:
    """One value for each epoch, from one for all, one or a list for each night, or one each."""
    total = sum(sizes)
    if not _is_many(values):
        return np.full(total, values, object)
    items = list(values) if nightly or isinstance(values, list | tuple) else []
    if len(items) == len(sizes) and all(map(_is_many, items)) and (nightly or total > 1):
        own = [_flat(item, what) for item in items]
        for i, (each, size) in enumerate(zip(own, sizes, strict=True)):
            require(
                len(each) == size,
                f"Night {i} of x has {size} epochs, but {what} has {len(each)} values for it. "
                "Give one for each epoch.",
            )
        return np.concatenate([each.astype(object) for each in own])
    flat = _flat(values, what)
    if nightly and what != "y" and len(flat) == len(sizes):
        return np.repeat(flat, sizes)
    require(
        len(flat) == total,
        f"x has {total} epochs{f' in {len(sizes)} nights' * nightly}, but {what} has {len(flat)} "
        f"values. Give one for each epoch{' or each night' * (nightly and what != 'y')}.",
    )
    return flat


def once_an_epoch(y: Any, n_epochs: int, n_samples: int) -> Any:
    """The stage at the middle of each epoch, if ``y`` has one for each sample; otherwise ``y``."""
    if not (_is_many(y) and len(y) // n_samples == n_epochs):
        return y
    return _flat(y, "y")[n_samples // 2 :: n_samples][:n_epochs]


def with_times(items: Sequence[Any], parts: Sequence[Any], y: Any, codes: Codes) -> Any:
    """The names of each item's stages, if ``y`` is files or annotations, or a ``Raw`` has some.

    Otherwise None: ``y`` is then to be taken as a stage for each epoch.
    """
    if y is None and all(map(is_raw, items)):
        read = [_own_scoring(item, codes) for item in items]
    else:
        is_listed = isinstance(y, list | tuple) and len(y) == len(items)
        each = y if is_listed else [y]
        if not all(is_timed(s) and (not isinstance(s, str) or Path(s).suffix) for s in each):
            return None
        require(len(each) == len(items), f"x has {len(items)} nights. Give y a scoring for each.")
        read = [read_scoring(scoring, codes=codes) for scoring in each]
    return [_on_epochs(*pair) for pair in zip(read, parts, strict=True)] if any(read) else None


def stages_for(
    items: Sequence[Any],
    y: Any,
    sizes: Sequence[int],
    codes: Codes,
    class_names: Classes,
    *,
    nightly: bool,
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Each epoch's class, or None without labels, and the names of the classes.

    ``mne.Epochs`` bring their own if their events are named after stages.
    """
    require(
        y is None or _is_many(y),
        f"y must be a stage for each epoch, or the name of a column of x; got {y!r}.",
    )
    values = None if y is None else for_each_epoch(y, sizes, "y", nightly=nightly)
    if all(map(is_mne_epochs, items)):
        names = np.concatenate([event_names(item) for item in items])
        ids = [item.event_id for item in items]
        events = np.array(
            [own[name] for own, name in zip(np.repeat(ids, sizes), names, strict=True)]
        )
        is_theirs = values is None or (codes is None and np.array_equal(values, events))
        if is_theirs and (codes is not None or names_stages(set(names))):
            values = names
    stages, found = decode_stages(["?"] if values is None else values, "y", codes, class_names)
    return None if values is None else stages, found


def names_of(values: np.ndarray, what: str) -> np.ndarray:
    """People's or nights' names as text, in which 3 and 3.0 are both ``"3"``."""

    def text(value: Any) -> str:
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
        return str(int(value) if is_whole else value).strip()

    names = np.array([text(value) for value in values.tolist()])
    blank = np.flatnonzero(np.isin(np.char.lower(names), _MISSING))
    require(not len(blank), f"{what} has no value for row {blank[:1].tolist()} of x. Fill it in.")
    return names


def rows_by_night(subjects: np.ndarray, nights: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
    """The rows of each (subject, night), in the order in which they first appear."""
    found: dict[tuple[str, str], list[int]] = {}
    for row, pair in enumerate(zip(subjects.tolist(), nights.tolist(), strict=True)):
        found.setdefault(pair, []).append(row)
    return {pair: np.array(rows) for pair, rows in found.items()}


def _own_scoring(raw: Any, codes: Codes) -> Hypnogram | None:
    try:
        return read_scoring(raw, codes=codes)
    except NoStagesError:
        return None


def _on_epochs(scoring: Hypnogram | None, part: Epoched | Vectors) -> np.ndarray:
    if scoring is None:
        return np.full(len(part.x), "unscored")
    places, start, n_epochs = np.arange(len(part.x)), None, len(part.x)
    if isinstance(part, Epoched):
        places, start = part.places(), open_epochs(part).start
        n_epochs = int(places[-1]) + 1 + part.dropped[1]
    clock = Recording(
        data=np.zeros((n_epochs, 0)), sfreq=1 / EPOCH_S, ch_names=(), start=start, name="x"
    )
    return np.array([*scoring.class_names, "unscored"])[align(scoring, clock)[places]]


def _is_many(value: Any) -> bool:
    is_text = isinstance(value, str | bytes)
    return hasattr(value, "__len__") and not is_text and getattr(value, "ndim", 1) > 0


def _flat(values: Any, what: str) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is ragged. Give one value for each epoch of x.") from error
    require(
        array.ndim == 1 or array.shape[1:] == (1,),
        f"{what} has shape {array.shape}. Give one value for each epoch of x"
        + ("; for one-hot rows, y.argmax(axis=1)." if what == "y" else "."),
    )
    return array.ravel()
