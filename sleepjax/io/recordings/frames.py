"""Samples in a pandas ``DataFrame`` or ``Series``, whose times may give their rate."""

import functools
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, InputError
from sleepjax.core.errors import require
from sleepjax.io.recordings.arrays import channel_names, is_ramp, require_rate
from sleepjax.io.recordings.epochs import is_epoch_long
from sleepjax.io.recordings.labels import parse_label
from sleepjax.io.recordings.source import Signal, Source, check_size
from sleepjax.io.recordings.text import facts, long_format
from sleepjax.io.recordings.text.samples import MOST_CODES, is_unnamed
from sleepjax.io.recordings.text.timing import Timing, timing_of
from sleepjax.io.text import fold

_ABOUT = re.compile(
    r"(?:sleep )?(?:stage|label|class|target|hypno(?:gram)?|y|subj(?:ect)?|participant|patient"
    r"|person|group|night|session|recording|condition|epoch|onset|time(?:stamp)?|index|id)s?"
    r"(?: (?:id|index|name|number))?|unnamed \d+"
)
_MOST_CHANNELS = 300


def is_pandas(source: Any) -> bool:
    """Whether ``source`` is a ``DataFrame`` or a ``Series``. pandas is not imported to tell."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.DataFrame | pandas.Series)


def describes_rows(heading: Any) -> bool:
    """Whether a column of this name says whose, when or in what stage its rows are."""
    return bool(_ABOUT.fullmatch(fold(str(heading))))


def epoch_rows(frame: Any, sfreq: float | None) -> np.ndarray | None:
    """The samples of a table that has a row for each epoch; None if it has one for each sample."""
    if frame.ndim == 1 or frame.shape[1] < min(_MOST_CHANNELS, (sfreq or np.inf) * EPOCH_S):
        return None
    wanted = [
        dtype.kind in "iuf" and not describes_rows(heading)
        for heading, dtype in frame.dtypes.items()
    ]
    is_short = len(frame) < 10 * sum(wanted)
    if not (is_short or (sfreq and is_epoch_long(sum(wanted), sfreq))):
        return None
    return _numbers(frame.loc[:, wanted])


def require_wide(frame: Any) -> None:
    """Refuse a table whose columns or index say that its rows are of several channels or people."""
    columns = list(frame.items()) if frame.ndim == 2 and frame.shape[1] > 1 else []
    levels = [(name, frame.index.get_level_values(i)) for i, name in enumerate(frame.index.names)]
    for heading, values in columns + levels:
        if long_format.is_key(str(heading)):
            found = values.dropna().unique()
            if (
                values.dtype.kind not in "iuf"
                or len(found) <= MOST_CODES
                or describes_rows(heading)
            ):
                long_format.require_one_value(str(heading), found, f"The {type(frame).__name__}")


def open_frame(frame: Any, sfreq: float | None, ch_names: Sequence[str] | None) -> Source:
    """Wrap a table with a row for each sample. Times, counters and stages are no signals."""
    name, sfreq = type(frame).__name__, None if sfreq is None else require_rate(sfreq)
    frame = frame.to_frame() if frame.ndim == 1 else frame
    frame = _in_one_run(frame.reset_index() if frame.index.nlevels > 1 else frame)
    headings, columns, roles = _columns(frame, name)
    places, labels = _channels(headings, roles, ch_names, name)
    clocks = [column for column, role in zip(columns, roles, strict=True) if role == "time"]
    timing = _timing(frame.index, clocks, sfreq, name)

    def load(column: Any) -> np.ndarray:
        return timing.with_gaps(_numbers(column))

    signals = tuple(
        Signal(
            label=label,
            sfreq=timing.sfreq,
            n_times=timing.n_times,
            unit=facts.unit_in(headings[i]),
            load=functools.partial(load, columns[i]),
            typed_eeg=ch_names is not None or is_unnamed(label),
        )
        for i, label in zip(places, labels, strict=True)
    )
    others = [str(frame.columns[i]) for i, role in enumerate(roles) if not role]
    passed = (f"Passed over the column(s) {', '.join(others)}, which hold no signal.",)
    notes = (*timing.notes, *passed * bool(others))
    return Source(name=name, signals=signals, start=timing.start, notes=notes, damage=timing.damage)


def frame_labels(frame: Any) -> tuple[str, ...]:
    """The labels of a table's channels, which takes no rate to tell."""
    if epoch_rows(frame, None) is not None:
        return ("EEG",)
    name = type(frame).__name__
    headings, _, roles = _columns(frame.to_frame() if frame.ndim == 1 else frame, name)
    return tuple(_channels(headings, roles, None, name)[1])


def _columns(frame: Any, name: str) -> tuple[list[str], list[Any], list[str]]:
    """Each column's heading, values and role."""
    require(len(frame) > 2, f"The {name} has {len(frame)} row(s). Give one for each sample.")
    headings = [heading if isinstance(heading, str) else "" for heading in frame.columns]
    columns = [frame.iloc[:, i] for i in range(len(headings))]
    roles = [_role(*pair, len(columns) == 1) for pair in zip(headings, columns, strict=True)]
    require(
        "signal" in roles,
        f"The {name} has no column of samples, only {', '.join(map(str, frame.columns[:10]))}. "
        "Give each channel a column of numbers.",
    )
    return headings, columns, roles


def _channels(
    headings: list[str], roles: list[str], ch_names: Sequence[str] | None, name: str
) -> tuple[list[int], list[str]]:
    """The places and the labels of the signals. ``ch_names`` name them, or every column."""
    places = [i for i, role in enumerate(roles) if role == "signal"]
    if ch_names is not None and not isinstance(ch_names, str) and len(ch_names) == len(roles):
        ch_names = [ch_names[i] for i in places]
    labels = channel_names(ch_names, len(places), name)
    if ch_names is None:
        labels = [headings[i] or label for i, label in zip(places, labels, strict=True)]
    return places, labels


def _numbers(table: Any) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.asarray(table.to_numpy(np.float32, copy=True, na_value=np.nan))


def _role(heading: str, column: Any, is_alone: bool) -> str:
    """``"signal"``, ``"time"`` or nothing."""
    kind, is_channel = column.dtype.kind, parse_label(heading).known
    if kind in "mM" or (facts.is_time(heading) and not is_channel):
        return "time"
    if kind not in "iuf":
        require(
            not is_channel,
            f"The column {heading!r} holds {column.dtype}, not numbers. Use pandas.to_numeric.",
        )
        return ""
    if is_channel or (is_alone and not facts.is_scoring(heading)):
        return "signal"
    if facts.is_bookkeeping(heading) or describes_rows(heading):
        return ""
    values = column.to_numpy(np.float64, na_value=np.nan)
    if is_ramp(values):
        return "time"
    few = np.unique(values[:: max(len(values) // 10_000, 1)])
    return "" if len(few) <= MOST_CODES and (few % 1 == 0).all() else "signal"


def _in_one_run(frame: Any) -> Any:
    """The table of ``mne.Epochs.to_data_frame``, whose time starts anew with each epoch, mended."""
    if not (frame.columns.is_unique and {"time", "epoch"} <= set(frame.columns)):
        return frame
    time, epoch = frame["time"], frame["epoch"]
    if time.dtype.kind != "f" or epoch.dtype.kind not in "iu":
        return frame
    time = time - time.min()
    if abs(time.max() - EPOCH_S) > 0.1:
        return frame
    return frame.assign(time=time + EPOCH_S * (epoch - epoch.min()))[time < EPOCH_S - 1e-6]


def _timing(index: Any, clocks: list[Any], sfreq: float | None, name: str) -> Timing:
    if index.dtype.kind in "mMf" or facts.is_time(str(index.name or "")):
        clocks = [*clocks, index.to_series()]
    if not clocks:
        require(
            sfreq,
            f"The {name} has no times, so give its sampling rate: sfreq in Hz, or (table, rate).",
        )
        return _by_row_number(index, float(sfreq or 0), name)
    clock = min(clocks, key=lambda c: (c.dtype.kind in "iuf", not facts.is_time(str(c.name))))
    require(not clock.isna().any(), f"The {name} has rows without a time. Drop or fill them.")
    if clock.dtype.kind in "iuf":
        unit_s = facts.seconds_in(str(clock.name))
        return timing_of(clock.to_numpy(np.float64), unit_s, sfreq, name)
    clock = clock if clock.dtype.kind in "mM" else _parsed(clock, name)
    first = clock.iloc[0]
    start = first.tz_localize(None).floor("us").to_pydatetime() if clock.dtype.kind == "M" else None
    return timing_of((clock - first).dt.total_seconds().to_numpy(), 1.0, sfreq, name, start)


def _parsed(clock: Any, name: str) -> Any:
    """Times that are still text, as ``pandas.read_csv`` leaves them."""
    import pandas as pd

    for parse in (functools.partial(pd.to_datetime, format="ISO8601"), pd.to_timedelta):
        with warnings.catch_warnings(action="ignore"):
            try:
                return parse(clock.astype(str))
            except (ValueError, TypeError):
                continue
    raise InputError(
        f"The {name}'s column {clock.name!r} holds times such as {clock.iloc[0]!r}, which are not "
        "understood. Convert it with pandas.to_datetime, or drop it and give sfreq."
    )


def _by_row_number(index: Any, sfreq: float, name: str) -> Timing:
    """Rows that were dropped, as by ``dropna``, show in the index, and keep their place in time."""
    steps = np.diff(index.to_numpy(np.int64)) if index.dtype.kind in "iu" else np.ones(1, int)
    if steps.min() < 1 or np.mean(steps == 1) < 0.9 or steps.max() == 1:
        return Timing(sfreq=sfreq, n_rows=len(index))
    check_size(name, steps.sum() / sfreq)
    gaps = tuple((int(row) + 1, int(steps[row]) - 1) for row in np.flatnonzero(steps > 1))
    note = (
        f"The index skips {steps.sum() - len(steps)} rows, which keep their place in time as gaps. "
        "If nothing is missing, reset the index."
    )
    return Timing(sfreq=sfreq, n_rows=len(index), gaps=gaps, notes=(note,))
