"""Which columns of a table place its rows in time."""

import math
import re
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from sleepjax.core.errors import require, warn
from sleepjax.io.scoring import codes, words
from sleepjax.io.scoring.clock import split_time
from sleepjax.io.scoring.columns import Table, role
from sleepjax.io.scoring.doubts import are_bouts
from sleepjax.io.scoring.options import Times
from sleepjax.io.text import fold, parse_number

_MEASURES = re.compile(
    r"\b(p|prob\w*|conf\w*|quality|s[ap] ?o ?2|hr|heart|pulse|b?pos\w*|ahi|age|id|cycle|power|"
    r"samples?|temp|activity|art[ei]fa[ck]ts?|arousals?)\b"
)
"""Headings of numbers that say nothing of time."""


class Timing(NamedTuple):
    """The columns that place a row in time. Without ``time``, rows follow each other from 0.

    ``epochs``: ``time`` counts epochs, not seconds. ``ends``: it is when a row ends.
    """

    time: int | None
    duration: int | None = None
    end: int | None = None
    epochs: bool = False
    ends: bool = False

    @property
    def leading(self) -> int | None:
        """The column that every row of data must fill."""
        return self.duration if self.time is None else self.time


def is_time(text: str) -> bool:
    return parse_number(text) is not None or split_time(text) is not None


def find_timing(table: Table, labels: int, times: Times) -> Timing | None:
    """Go by the headings, else by the values. None if the rows are simply epochs in order."""
    timing = _by_columns(table, labels)
    if timing is None or timing.time is None or timing.end is not None:
        return timing
    heading = table.header.cell(timing.time)
    said = "ends" if timing.ends else "onsets" if _says_start(heading) else None
    if said and times and said != times:
        if timing.duration is not None:
            return timing
        warn(f"{table.name} says that its times are {said}, but --times {times} was used.")
    if not said and not times and not timing.epochs and timing.duration is None:
        _doubt_onsets(table, timing.time, labels)
    return timing._replace(ends=(times or said) == "ends")


def check_unread(table: Table, labels: int, timing: Timing | None, epoch_s: float) -> None:
    """Report numbers that were not read, where they may be what times the rows."""
    if timing and (timing.duration is not None or timing.end is not None or timing.ends):
        return
    stages = table.values(labels)
    by_place = timing is None or (timing.epochs and bool(table.header.cells))
    suspect = by_place or (are_bouts(stages) and len(stages) > 4)
    for i in range(max(table.width, len(table.header.cells))):
        heading = table.header.cell(i)
        if i == labels or (timing and i == timing.time) or _MEASURES.search(fold(heading)):
            continue
        values = table.values(i)
        is_flag = set(map(codes.key, set(values))) <= {"0", "1", ""}
        require(
            timing
            or not (
                role(heading) in ("onset", "time", "end")
                or (not table.header.cells and not is_flag and re.search(r"\d", "".join(values)))
            ),
            f"{table.name}: cannot tell when each row begins. Give it a header with 'stage', and "
            "'onset' (in seconds, or as 22:30:00) or 'duration (s)'; or keep only the stages, one "
            "for each epoch.",
        )
        lengths = role(heading) in ("duration", "end", "amount")
        if lengths and by_place and not numbers(table, i) and (any(values) or are_bouts(stages)):
            warn(f"{table.name}: {heading!r} holds no times, so each row was read as one epoch.")
        if not suspect or is_flag or role(heading) not in ("", "amount"):
            continue
        found = numbers(table, i)
        is_code = (
            1 < len(set(values)) == len(set(stages)) == len(set(zip(values, stages, strict=True)))
        )
        paces = [epoch_s / unit for unit in set(words.UNITS_S.values())]
        is_index = any(math.isclose(_step(found), pace, rel_tol=0.05) for pace in (1, *paces))
        if found and not is_index and not (is_code and len(stages) > len(set(stages))):
            read = "one epoch" if by_place or (timing and timing.epochs) else "lasting to the next"
            warn(
                f"{table.name}: the numbers in column {repr(heading) if heading else i + 1} were "
                f"ignored, and each row was read as {read}. If they are times, head the column "
                "'onset (s)', 'end (s)' or 'duration (s)', with the right unit."
            )
            return


def numbers(table: Table, column: int) -> list[float]:
    """The column's numbers, if it is mostly numbers."""
    found = [n for text in table.values(column) if (n := parse_number(text)) is not None]
    return found if len(found) > len(table.rows) / 2 else []


def _by_columns(table: Table, labels: int) -> Timing | None:
    duration, end = (
        next((i for i in table.having(name) if any(map(is_time, table.values(i)))), None)
        for name in ("duration", "end")
    )
    if duration is None and end is None:
        duration = _unnamed_lengths(table, labels)
    timed = [i for i in table.having("onset", "time") if any(map(is_time, table.values(i)))]
    if timed := [i for i in timed if i != duration]:
        in_seconds = [i for i in timed if numbers(table, i)]
        time = (in_seconds or timed)[0]
        said = re.search(rf"\b({words.END})\b", fold(table.header.cell(time)))
        return Timing(time, duration, end, ends=bool(said) and end is None)
    ended = None if end is None else Timing(end, duration, ends=True)
    last = next(iter(table.having("last epoch")), None)
    if counted := [i for i in table.having("epoch") if i != duration]:
        in_order = last is None and _step(numbers(table, counted[0])) == 1
        return (in_order and ended) or Timing(counted[0], duration, last, epochs=True)
    if last is not None:
        return Timing(last, duration, epochs=True, ends=True)
    free = [
        i
        for i in range(table.width)
        if i not in (labels, duration) and role(table.header.cell(i)) in ("", "amount")
    ]
    clocks = [i for i in free if all(map(split_time, table.values(i)))]
    rising = {i: step for i in free if (step := _step(numbers(table, i)))}
    counters = [i for i in rising if rising[i] == 1 and not role(table.header.cell(i))]
    onset = next(iter([i for i in rising if i not in counters] or clocks or counters), None)
    if onset is None or onset in counters:
        if duration is None and not table.header.cells:
            duration = next((i for i in free if _are_pages(table, i, labels)), None)
        if ended or (onset is None and duration is None):
            return ended
        return Timing(onset, duration, epochs=onset is not None)
    if duration is None and end is None and onset + 1 in free:
        ends = onset + 1 in clocks or (onset + 1 in rising and _follows(table, onset))
        lengths = numbers(table, onset + 1)
        if ends:
            end = onset + 1
        elif lengths and (onset + 1 < labels or lengths[0] % 10 == 0):
            duration = onset + 1
    return Timing(onset, duration, end)


def _unnamed_lengths(table: Table, labels: int) -> int | None:
    """A column such as ``Minutes`` or ``Epochs`` whose numbers rise and fall from bout to bout."""
    for i in table.having("amount", "time", "epoch"):
        heading, found = table.header.cell(i), numbers(table, i)
        if not found or min(found) <= 0 or _step(found) or _says_start(heading) or len(found) < 2:
            continue
        if role(heading) == "epoch" and not fold(heading).endswith(("s", "n")):
            continue
        steady = role(heading) != "epoch" and len(set(found)) == 1
        if steady or are_bouts(table.values(labels)):
            if role(heading) == "time" and fold(heading) not in words.UNITS_S:
                warn(
                    f"{table.name}: the numbers under {heading!r} do not rise, so they were read "
                    "as each row's length. Head the column 'duration' or 'onset' to settle it."
                )
            return i
    return None


def _are_pages(table: Table, column: int, labels: int) -> bool:
    """Whether numbers without a heading are lengths in seconds: whole pages, in no order."""
    found = numbers(table, column)
    if not found or min(found) <= 0 or _step(found):
        return False
    if len(set(found)) == 1:
        return found[0] in (20, 30)
    whole = any(all(number % page == 0 for number in found) for page in (30, 20))
    return whole and are_bouts(table.values(labels))


def _says_start(heading: str) -> bool:
    return bool(re.search(f"onset|first|from|{words.START}", fold(heading)))


def _doubt_onsets(table: Table, column: int, labels: int) -> None:
    """Report times that do not start at 0, when nothing says that they are onsets."""
    found = numbers(table, column)
    clocks = [time[1] for time in map(split_time, table.values(column)) if time and not time[0]]
    if column > labels and len(clocks) > 4 and 0 < clocks[0] < 4 * 3600:  # Perhaps time elapsed.
        found = clocks if are_bouts(table.values(labels)) else []
    steps = [b - a for a, b in pairwise(found)]
    if not steps or found[0] <= 0 or min(steps) <= 0 or found[0] > 1000 * max(steps):
        return
    bouts = are_bouts(table.values(labels)) and max(steps) > 1.1 * min(steps)
    if abs(found[0] - median(steps)) < median(steps) / 20 or (bouts and found[0] > min(steps) / 2):
        doubt = (
            f"{table.name}: the first time is {table.rows[0].cell(column)[:40]} and not 0, so "
            "the times may be the ends or the onsets of the stages."
        )
        remedy = "Give --times ends or --times onsets."
        # A stage and then a time, without a header, is how Visbrain writes ends.
        require(table.header.cells or column < labels or clocks or not bouts, f"{doubt} {remedy}")
        warn(f"{doubt} They were read as onsets. {remedy}")


def _step(found: list[float]) -> float:
    """The usual step of numbers that nearly always rise; 0 for any others."""
    steps = [b - a for a, b in pairwise(found)]
    rising = [step for step in steps if step > 0]
    return median(rising) if len(rising) > 0.8 * len(steps) else 0.0


def _follows(table: Table, column: int) -> bool:
    """Whether the next column holds ends: more of its values than as durations meet an onset."""
    onsets, values = numbers(table, column), numbers(table, column + 1)
    rows = list(zip(onsets, values, onsets[1:], strict=False))
    return sum(b == c for _, b, c in rows) >= sum(a + b == c for a, b, c in rows)
