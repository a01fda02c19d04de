"""Local clock times across a change to or from daylight-saving time."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from sleepjax.core.errors import warn
from sleepjax.io.scoring.clock import DAY_S, has_date, has_zone

_HOUR_S = 3600
_MONTHS = (2, 3, 4, 9, 10, 11)
"""When clocks change, in either hemisphere."""
_SETTLE = "write the times with their offsets, as in 2024-03-31T03:00:00+02:00"


def mend(
    stamps: Sequence[tuple[int, str]],
    name: str,
    start: datetime,
    onsets: list[float],
    durations: list[float],
) -> tuple[list[float], list[float]]:
    """Onsets and durations in elapsed seconds, with a warning wherever the clock may have jumped.

    ``stamps`` are each row's line and time as written. A duration is 0 if there is none.
    """
    steps = [b - a for a, b in pairwise(onsets)]
    if not steps or has_zone(stamps[0][1]):
        return onsets, durations
    i, jump = _jump(steps, durations)
    before, after = (start + timedelta(seconds=onsets[k]) for k in (i, i + 1))
    if not jump and sum(step < 0 for step in steps) == 1 and min(steps) > -_HOUR_S:
        i = steps.index(min(steps))
        before, after = (start + timedelta(seconds=onsets[k]) for k in (i, i + 1))
        jump = -_HOUR_S if before.hour == after.hour and _changes_on(after) else 0
    at_night = before.hour >= 23 or before.hour < 4 or after.hour < 5
    if not jump or not at_night or (jump < 0 and has_date(start) and after.month not in _MONTHS):
        _doubt_bouts(name, start, onsets, durations)
        return onsets, durations
    where = f"{name}, line {stamps[i + 1][0]}: {after:%H:%M:%S} follows {before:%H:%M:%S}"
    if jump < 0:
        warn(f"{where}. The clock was taken to have gone back an hour, as daylight saving ended.")
    else:
        skipped = before.hour + 1 < after.hour or (before.hour == 23 and after.hour > 0)
        changed = skipped and _changes_on(after)
        warn(
            f"{where}. This jump of exactly an hour may be a daylight-saving change or a gap, and "
            f"was read as a {'change' if changed else 'gap'}. To settle it, {_SETTLE}."
        )
        if not changed:
            return onsets, durations
    durations = list(durations)
    if durations[i] and abs(durations[i] - steps[i] % DAY_S) <= 1:  # It was read off the clock.
        durations[i] = steps[i] - jump
    return [onset - jump * (k > i) for k, onset in enumerate(onsets)], durations


def _jump(steps: list[float], durations: list[float]) -> tuple[int, int]:
    """The row after which the clock moves by an hour more or less than it should, and by which."""
    i = max(range(len(steps)), key=lambda k: abs(steps[k]))
    others = sorted(steps[:i] + steps[i + 1 :]) or [30.0]
    low, high = others[len(others) // 10], others[-1 - len(others) // 10]
    for jump in (-_HOUR_S, _HOUR_S):
        if high <= 60 and low - 1 <= steps[i] - jump <= high + 1:
            return i, jump
        for k, (step, duration) in enumerate(zip(steps, durations, strict=False)):
            if duration > 1 and abs(step - duration - jump) <= 1:
                return k, jump
    return 0, 0


def _changes_on(time: datetime) -> bool:
    """Whether some country changes its clocks on this day: a Sunday in spring or autumn."""
    return has_date(time) and time.month in _MONTHS and time.weekday() == 6


def _doubt_bouts(name: str, start: datetime, onsets: list[float], durations: list[float]) -> None:
    """Warn if a bout that is timed by the clock alone spans a change in Europe or America."""
    ends = [*onsets[1:], onsets[-1] + durations[-1]]
    for onset, end in zip(onsets, ends, strict=True):
        if not 60 < end - onset < DAY_S:
            continue
        first, last = start + timedelta(seconds=onset), start + timedelta(seconds=end)
        days = {3: (*range(8, 15), *range(25, 32)), 10: range(25, 32), 11: range(1, 8)}
        hours = (last.replace(hour=hour, minute=0, second=0) for hour in (2, 3))
        changes = _changes_on(last) and last.day in days.get(last.month, ())
        if changes and any(first < hour <= last for hour in hours):
            warn(
                f"{name}: daylight saving began or ended in many countries on {last:%Y-%m-%d}, "
                f"which would put the bout from {first:%H:%M:%S} out by an hour. The clock was "
                f"taken not to have changed. If it did, {_SETTLE}."
            )
            return
