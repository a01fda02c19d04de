"""When each row of a table begins, and how long it lasts."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from statistics import median
from typing import NamedTuple

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring.clock import DAY_S, NO_DATE, read_clock, split_time
from sleepjax.io.scoring.columns import UNITS_S, Table, role
from sleepjax.io.text import Row, fold, parse_number

_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Timing(NamedTuple):
    """The columns that place a row in time. ``epochs``: ``onset`` counts epochs, not seconds."""

    onset: int
    duration: int | None
    end: int | None
    epochs: bool = False


def is_time(text: str) -> bool:
    return parse_number(text) is not None or split_time(text) is not None


def with_onsets(table: Table) -> Table:
    """Add the onsets to runs of stages that give only their ends, or only their durations."""
    given = table.having("end", "duration")
    if not given or table.having("onset", "time", "epoch") or table.width > 2:
        return table
    numbers = _numbers(table, given[0])
    if len(numbers) < len(table.rows):
        return table
    heading = table.header.cell(given[0])
    ends = numbers if role(heading) == "end" else accumulate(numbers)
    unit = " ".join(word for word in fold(heading).split() if word in (*UNITS_S, "epochs"))
    rows = [
        Row(row.line, [row.cell(0), row.cell(1), str(onset)])
        for row, onset in zip(table.rows, [0.0, *ends], strict=False)
    ]
    header = Row(table.header.line, [table.header.cell(0), table.header.cell(1), f"onset ({unit})"])
    return Table(table.name, header, rows)


def find_timing(table: Table, labels: int) -> Timing | None:
    """Go by the headings, else by the values. None if the rows are simply in order."""
    duration, end = (next(iter(table.having(name)), None) for name in ("duration", "end"))
    timed = [i for i in table.having("onset", "time") if any(map(is_time, table.values(i)))]
    if timed:
        in_seconds = [i for i in timed if _numbers(table, i)]
        return Timing((in_seconds or timed)[0], duration, end)
    if counted := table.having("epoch"):
        last = next(iter(table.having("last epoch")), None)
        return Timing(counted[0], duration, last, epochs=True)
    free = [i for i in range(table.width) if i != labels and not role(table.header.cell(i))]
    clocks = [i for i in free if all(map(split_time, table.values(i)))]
    rising = {i: step for i in free if (step := _step(_numbers(table, i)))}
    onset = next(iter([i for i in rising if rising[i] != 1] or clocks or rising), None)
    if onset is None:
        return None
    if rising.get(onset) == 1:
        return Timing(onset, duration, None, epochs=True)
    if duration is None and end is None and onset + 1 in free:
        ends = onset + 1 in clocks or (onset + 1 in rising and _follows(table, onset))
        lengths = _numbers(table, onset + 1)
        if ends:
            end = onset + 1
        elif lengths and (onset + 1 < labels or lengths[0] % 10 == 0):
            duration = onset + 1
    return Timing(onset, duration, end)


def read_times(
    table: Table, timing: Timing, units: Sequence[str]
) -> tuple[list[float], list[float], datetime | None]:
    """Each row's onset and duration in seconds, and the clock time of onset 0 if there is one.

    ``units`` is the row of units under the header, if there is one.
    """
    texts = table.values(timing.onset)
    grouped = _has_thousands(texts)

    def seconds(column: int) -> list[float]:
        words = fold(f"{table.header.cell(column)} {' '.join(units[column : column + 1])}").split()
        unit = next((UNITS_S[word] for word in words[::-1] if word in UNITS_S), 1.0)
        unit = EPOCH_S if words[-1:] == ["epochs"] and len(words) > 1 else unit
        return [_seconds(table, row, column, grouped, unit) for row in range(len(table.rows))]

    start, by_clock = None, split_time(texts[0]) is not None
    durations = [0.0] * len(texts) if timing.duration is None else seconds(timing.duration)
    if by_clock:
        start, onsets = _clock(table, timing.onset)
    elif timing.epochs:
        numbers = [_seconds(table, row, timing.onset, grouped, 1) for row in range(len(texts))]
        onsets, durations = _from_epochs(table.name, numbers, durations)
    else:
        onsets = seconds(timing.onset)
    if timing.duration is None and timing.end is not None:
        pairs = zip(texts, table.values(timing.end), strict=True)
        if by_clock:
            clocks = [(split_time(a), split_time(b)) for a, b in pairs]
            durations = [(b[1] - a[1]) % DAY_S if a and b else 0.0 for a, b in clocks]
        elif timing.epochs:
            spans = zip(numbers, seconds(timing.end), strict=True)
            durations = [(last - first + 1) * EPOCH_S for first, last in spans]
        else:
            durations = [b and b - a for a, b in zip(onsets, seconds(timing.end), strict=True)]
    return onsets, durations, start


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


def _clock(table: Table, column: int) -> tuple[datetime | None, list[float]]:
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
    since_midnight = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)) / timedelta(
        seconds=1
    )
    undated = not (split_time(texts[0]) or ("",))[0]
    # MNE writes onsets as times on 1 January 1970 when the recording has no date.
    elapsed = role(table.header.cell(column)) == "onset" and undated and start.hour < 4
    if elapsed or start.date() == datetime(1970, 1, 1).date() or (undated and start == NO_DATE):
        return None, [onset + since_midnight for onset in onsets]
    return start, onsets


def _from_epochs(
    name: str, numbers: list[float], durations: list[float]
) -> tuple[list[float], list[float]]:
    require(
        all(number == int(number) and number >= 0 for number in numbers),
        f"{name}: epoch numbers must be whole and not negative. Correct them.",
    )
    if min(numbers) > 1:
        warn(f"{name} starts at epoch {min(numbers):.0f}. The recording's first is taken to be 1.")
    first, page = min(*numbers, 1), 20.0 if median(durations) == 20 else EPOCH_S
    return [(number - first) * page for number in numbers], durations


def _has_thousands(texts: list[str]) -> bool:
    """Whether onsets run 990, 1,020, 1,050: only as thousands do they keep rising."""
    marked = [text for text in texts if not text.isdecimal()]
    if not marked or not all(map(_THOUSANDS.fullmatch, marked)) or len(marked) == len(texts):
        return False
    values = [float(re.sub("[.,]", "", text)) for text in texts]
    small = all(len(text) < 4 for text in texts if text.isdecimal())
    return small and values == sorted(values)


def _numbers(table: Table, column: int) -> list[float]:
    """The column's numbers, if it is mostly numbers."""
    numbers = [n for text in table.values(column) if (n := parse_number(text)) is not None]
    return numbers if len(numbers) > len(table.rows) / 2 else []


def _step(numbers: list[float]) -> float:
    """The usual step of numbers that nearly always rise; 0 for any others."""
    steps = [b - a for a, b in pairwise(numbers)]
    rising = [step for step in steps if step > 0]
    return median(rising) if len(rising) > 0.8 * len(steps) else 0.0


def _follows(table: Table, column: int) -> bool:
    """Whether the next column holds ends: more of its values than as durations meet an onset."""
    onsets, values = _numbers(table, column), _numbers(table, column + 1)
    rows = list(zip(onsets, values, onsets[1:], strict=False))
    return sum(b == c for _, b, c in rows) >= sum(a + b == c for a, b, c in rows)
