"""When each row of a table begins, and how long it lasts."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from statistics import median
from typing import NamedTuple

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import daylight, words
from sleepjax.io.scoring.clock import DAY_S, NO_DATE, as_clock_times, read_clock, split_time
from sleepjax.io.scoring.columns import Table, apart, role
from sleepjax.io.scoring.timing import Timing
from sleepjax.io.text import Row, fold, parse_number

_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class RowTimes(NamedTuple):
    """Each row's onset and duration in seconds, and the clock time of onset 0 if there is one.

    ``page_s`` is the length of an epoch, if the times are counted in them.
    """

    onsets: list[float]
    durations: list[float]
    start: datetime | None = None
    page_s: float | None = None


def read_times(
    table: Table, timing: Timing, units: Sequence[str], epoch_s: float | None
) -> RowTimes:
    """Place the rows in time.

    ``units`` is the row of units under the header, if there is one. ``epoch_s`` is the length of
    an epoch, if the user or the file gives one.
    """

    def unit(column: int) -> float | None:
        heading = re.sub(r"\bm S", "ms", apart(table.header.cell(column)))
        parts = fold(f"{heading} {' '.join(units[column : column + 1])}").split()
        counts = re.search(r"(epochs|epochen|pages|count|\(epoch\))\W*$", heading.lower())
        if counts or parts[-1:] == ["epochs"]:
            return epoch_s or EPOCH_S
        return next((words.UNITS_S[word] for word in parts[::-1] if word in words.UNITS_S), None)

    def read(column: int, scale: float | None = None) -> list[float]:
        scale = scale or unit(column) or 1.0
        return [_seconds(table, row, column, grouped, scale) for row in range(len(table.rows))]

    if timing.time is not None and not timing.epochs:
        table = _with_clock_times(table, timing, days=unit(timing.time) is None)
    texts = [] if timing.time is None else table.values(timing.time)
    grouped = _has_thousands(texts)
    durations = [0.0] * len(table.rows) if timing.duration is None else read(timing.duration)
    if timing.time is None:
        return RowTimes(_in_turn(table, durations), durations)
    end = timing.end if timing.duration is None else None
    start = None
    if split_time(texts[0]) is not None:
        start, onsets, durations = _clock(table, timing._replace(end=end), durations)
    elif timing.epochs:
        lasts = None if end is None else read(end, 1)
        return _from_epochs(table, read(timing.time, 1), lasts, durations, epoch_s, timing.ends)
    else:
        onsets = read(timing.time)
        if end is not None:
            ends = read(end, unit(end) or unit(timing.time))
            durations = [b and b - a for a, b in zip(onsets, ends, strict=True)]
    if timing.ends:
        onsets, durations = _from_ends(table, onsets, durations, by_clock=start is not None)
    return RowTimes(onsets, durations, start)


def _in_turn(table: Table, durations: list[float]) -> list[float]:
    """The onsets of rows that follow each other from 0."""
    return [0.0, *accumulate(durations)][: len(table.rows)]


def _from_ends(
    table: Table, ends: list[float], durations: list[float], *, by_clock: bool
) -> tuple[list[float], list[float]]:
    """Onsets and durations of rows that each begin where the one before ends."""
    if any(durations):
        return [end - length for end, length in zip(ends, durations, strict=True)], durations
    steps = [b - a for a, b in pairwise(ends)]
    each_a_page = len(steps) > 2 and max(steps) - min(steps) < 1 and max(steps) <= EPOCH_S + 1
    first = max(ends[0] - steps[0], -steps[0] * by_clock) if each_a_page else 0.0
    if by_clock and not each_a_page:
        first = -EPOCH_S
        warn(f"{table.name} does not say when its first stage begins. It was given one epoch.")
    onsets = [first, *ends[:-1]]
    for row, onset, end in zip(table.rows, onsets, ends, strict=True):
        if end <= onset:
            raise InputError(
                f"{table.name}, line {row.line}: the row ends at {end:g} s, which is not after it "
                f"begins, at {onset:g} s. Ends must rise; for onsets, give --times onsets."
            )
    return onsets, [end - onset for onset, end in zip(onsets, ends, strict=True)]


def _with_clock_times(table: Table, timing: Timing, *, days: bool) -> Table:
    """Write Unix times, and a spreadsheet's counts of days, as dates and times."""
    columns = [i for i in (timing.time, timing.end) if i is not None]
    cells = {
        (row, i): number
        for i in columns
        for row, text in enumerate(table.values(i))
        if (number := parse_number(text)) is not None
    }
    texts = as_clock_times(list(cells.values()), days=days) if cells else []
    if not texts:
        return table
    rows = [Row(row.line, list(row.cells)) for row in table.rows]
    for (row, i), text in zip(cells, texts, strict=True):
        rows[row].cells[i] = text
    return Table(table.name, table.header, rows)


def _seconds(table: Table, row: int, column: int, grouped: bool, unit: float) -> float:
    text = table.rows[row].cell(column)
    if grouped and _THOUSANDS.fullmatch(text):
        text = re.sub("[.,]", "", text)
    if (number := parse_number(text)) is not None:
        return number * unit
    if text.endswith("s") and (number := parse_number(text[:-1])) is not None:
        return number
    if (time := split_time(text)) and not time[0] and text.count(":") != 1:
        return time[1]
    if fold(text) in ("", "n a", "na", "nan", "none", "null"):
        return 0.0
    raise InputError(
        f"{table.name}, line {table.rows[row].line}: {text[:40]!r} is not a number of seconds. "
        "Correct it."
    )


def _clock(
    table: Table, timing: Timing, durations: list[float]
) -> tuple[datetime | None, list[float], list[float]]:
    column = timing.time
    assert column is not None
    date = next(iter(table.having("date")), None)
    stamps = []
    for row in table.rows:
        text, time = row.cell(column), split_time(row.cell(column))
        day = row.cell(date).removesuffix(" 00:00:00") if time and not time[0] else ""
        stamps.append((row.line, f"{day} {text}".strip()))
    texts = [text for _, text in stamps]
    require(
        any(text.count(":") != 1 for text in texts) or len(set(texts)) == len(texts),
        f"{table.name}, line {stamps[0][0]}: times such as {texts[0]!r} have lost their seconds, "
        "as happens in a spreadsheet. Export the file again with hh:mm:ss.",
    )
    start, onsets = read_clock(stamps, table.name)
    if timing.end is not None:
        pairs = zip(table.values(column), table.values(timing.end), strict=True)
        clocks = [(split_time(a), split_time(b)) for a, b in pairs]
        durations = [(b[1] - b[2] - a[1] + a[2]) % DAY_S if a and b else 0.0 for a, b in clocks]
    since_midnight = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)) / timedelta(
        seconds=1
    )
    undated = not (split_time(texts[0]) or ("",))[0]
    # MNE writes onsets as times on 1 January 1970 when the recording has no date.
    from_zero = role(table.header.cell(column)) == "onset" and start.hour < 4
    elapsed = undated and (from_zero or (timing.ends and start.hour < 4))
    if elapsed or start.date() == datetime(1970, 1, 1).date() or (undated and start == NO_DATE):
        return None, [onset + since_midnight for onset in onsets], durations
    return start, *daylight.mend(stamps, table.name, start, onsets, durations)


def _from_epochs(
    table: Table,
    numbers: list[float],
    lasts: list[float] | None,
    durations: list[float],
    epoch_s: float | None,
    ends: bool,
) -> RowTimes:
    """Times of rows that give their first epoch or, with ``ends``, their last."""
    require(
        all(number == int(number) and number >= 0 for number in numbers),
        f"{table.name}: epoch numbers must be whole and not negative. Correct them.",
    )
    counts_rows = all(b - a == 1 for a, b in pairwise(numbers))
    varied = len(set(durations[:-1] or durations)) > 1 or max(durations) > 2 * EPOCH_S
    if counts_rows and varied and min(durations) > 0 and max(durations) > EPOCH_S + 1:
        return RowTimes(_in_turn(table, durations), durations)  # The numbers count bouts.
    usual = median(durations)
    own = usual if usual == 20 or (counts_rows and not varied and usual > 1) else None
    page, first = round(own or 0) or epoch_s or EPOCH_S, min(*numbers, 1)
    if ends and not counts_rows:
        ended = [(number - first + 1) * page for number in numbers]
        return RowTimes(*_from_ends(table, ended, durations, by_clock=False), None, page)
    if min(numbers) > 1:
        warn(
            f"{table.name} starts at epoch {min(numbers):.0f}. The recording's first is taken to "
            "be 1."
        )
    if lasts:
        durations = [(last - n + 1) * page for n, last in zip(numbers, lasts, strict=True)]
    return RowTimes([(number - first) * page for number in numbers], durations, None, page)


def _has_thousands(texts: list[str]) -> bool:
    """Whether onsets run 990, 1,020, 1,050: only as thousands do they keep rising."""
    marked = [text for text in texts if not text.isdecimal()]
    if not marked or not all(map(_THOUSANDS.fullmatch, marked)) or len(marked) == len(texts):
        return False
    values = [float(re.sub("[.,]", "", text)) for text in texts]
    small = all(len(text) < 4 for text in texts if text.isdecimal())
    return small and values == sorted(values)
