"""Luna's ``.annot``. Its ``.eannot`` is a plain list."""

import re

from sleepjax.core.errors import InputError, require
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import codes, daylight
from sleepjax.io.scoring.clock import DAY_S, read_clock, split_time
from sleepjax.io.scoring.events import from_events
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.pages import Event
from sleepjax.io.text import parse_number, split_rows

_START_COLUMN = {3: 1, 4: 2, 5: 3, 6: 3}


def matches(text: str) -> bool:
    return bool(re.search(r"^class\W{1,3}instance\W{1,3}channel", text[:65536], re.I | re.M))


def read(text: str, name: str, options: Options) -> Hypnogram:
    """Read rows of class, instance, channel, start, stop and meta, or the shorter forms."""
    rows: list[tuple[int, str, str, str]] = []
    page = options.epoch_s or EPOCH_S
    for line, cells in split_rows(text, name):
        cells = cells[0].split() if len(cells) == 1 else cells
        if cells[0].startswith("#") or cells[0].lower() == "class":
            continue
        if not rows and not any(cell[:1].isdigit() or cell[:2] == "e:" for cell in cells[1:5]):
            continue
        require(len(cells) > 2, f"{name}, line {line}: give at least a class, a start and a stop.")
        at = _START_COLUMN[min(len(cells), 6)]
        label = cells[1] if at > 1 and codes.key(cells[0]) == "sleepstage" else cells[0]
        begin, stop = (re.sub(r"-(?=\d+:\d\d:)", " ", cell) for cell in cells[at : at + 2])
        rows.append((line, label, begin, stop))
    stamps = [(line, begin) for line, _, begin, _ in rows if _elapsed(begin, page) is None]
    require(
        len(stamps) in (0, len(rows)) or not split_time(stamps[0][1]),
        f"{name} mixes clock times with times from the start. Write it again with one kind.",
    )
    start, onsets = read_clock(stamps, name) if stamps else (None, [])
    onsets = onsets or [_elapsed(begin, page) or 0.0 for _, _, begin, _ in rows]
    durations = [
        _duration(begin, stop, onset, following, page, f"{name}, line {line}")
        for (line, _, begin, stop), onset, following in zip(
            rows, onsets, [*onsets[1:], None], strict=False
        )
    ]
    if start and len(stamps) == len(rows):
        onsets, durations = daylight.mend(stamps, name, start, onsets, durations)
    events = [
        Event(onset, duration, label, line)
        for (line, label, _, _), onset, duration in zip(rows, onsets, durations, strict=False)
    ]
    timing = "clock" if start else "start"
    return from_events(
        events, name, options.legend, page_s=options.epoch_s, start=start, timing=timing
    )


def _elapsed(text: str, page: float) -> float | None:
    """Seconds, ``0+hh:mm:ss``, or the start of epoch ``e:N``."""
    if text.startswith("0+") and (time := split_time(text[2:])):
        return time[1]
    if epoch := re.fullmatch(r"e:([0-9]{1,9})", text):
        return (int(epoch[1]) - 1) * page
    return parse_number(text)


def _duration(
    begin: str, stop: str, onset: float, following: float | None, page: float, where: str
) -> float:
    if stop == "...":
        return 0.0 if following is None else following - onset
    if stop == ".":
        return page if begin.startswith("e:") else 0.0
    if (end := _elapsed(stop, page)) is not None and (
        stop[0] == "+" or _elapsed(begin, page) is not None
    ):
        return end if stop[0] == "+" else end - onset + page * stop.startswith("e:")
    if (first := split_time(begin)) and (last := split_time(stop)):
        return (last[1] - first[1]) % DAY_S
    raise InputError(f"{where}: {stop[:40]!r} is not a stop time. Give seconds, or +duration.")
