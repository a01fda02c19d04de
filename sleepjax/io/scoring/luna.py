"""Luna's ``.annot``. Its ``.eannot`` is a plain list."""

import re

from sleepjax.core.errors import InputError, require
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.clock import DAY_S, read_clock, split_time
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.events import Event, from_events
from sleepjax.io.text import parse_number, split_rows

_START_COLUMN = {3: 1, 4: 2, 5: 3, 6: 3}


def matches(text: str) -> bool:
    return bool(re.search(r"^class\W{1,3}instance\W{1,3}channel", text[:65536], re.I | re.M))


def read(text: str, name: str, legend: Legend) -> Hypnogram:
    """Read rows of class, instance, channel, start, stop and meta, or the shorter forms."""
    rows: list[tuple[int, str, str, str]] = []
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
    stamps = [(line, begin) for line, _, begin, _ in rows if _elapsed(begin) is None]
    require(
        len(stamps) in (0, len(rows)) or not split_time(stamps[0][1]),
        f"{name} mixes clock times with times from the start. Write it again with one kind.",
    )
    start, onsets = read_clock(stamps, name) if stamps else (None, [])
    onsets = onsets or [_elapsed(begin) or 0.0 for _, _, begin, _ in rows]
    events = [
        Event(onset, _duration(begin, stop, onset, following, f"{name}, line {line}"), label, line)
        for (line, label, begin, stop), onset, following in zip(
            rows, onsets, [*onsets[1:], None], strict=False
        )
    ]
    return from_events(events, name, legend, start=start, timing="clock" if start else "start")


def _elapsed(text: str) -> float | None:
    """Seconds, ``0+hh:mm:ss``, or the start of epoch ``e:N``."""
    if text.startswith("0+") and (time := split_time(text[2:])):
        return time[1]
    if epoch := re.fullmatch(r"e:([0-9]{1,9})", text):
        return (int(epoch[1]) - 1) * EPOCH_S
    return parse_number(text)


def _duration(begin: str, stop: str, onset: float, following: float | None, where: str) -> float:
    if stop == "...":
        return 0.0 if following is None else following - onset
    if stop == ".":
        return EPOCH_S if begin.startswith("e:") else 0.0
    if (end := _elapsed(stop)) is not None and (stop[0] == "+" or _elapsed(begin) is not None):
        return end if stop[0] == "+" else end - onset + EPOCH_S * stop.startswith("e:")
    if (first := split_time(begin)) and (last := split_time(stop)):
        return (last[1] - first[1]) % DAY_S
    raise InputError(f"{where}: {stop[:40]!r} is not a stop time. Give seconds, or +duration.")
