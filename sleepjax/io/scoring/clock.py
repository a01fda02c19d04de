"""Clock times and dates as scoring programs write them."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

from sleepjax.core.errors import InputError
from sleepjax.io.scoring.limits import MAX_DURATION_S
from sleepjax.io.text import fold

DAY_S = 86_400
NO_DATE = datetime(1985, 1, 1)
"""EDF's date for "withheld". A start on this day gives the time of day alone."""

_TIME = re.compile(
    r"(?:(?P<date>.*?\S)(?:,? +|(?<=\d)T))??"
    r"(?P<h>\d{1,2})(?:(?P<mark>[:.])(?P<m>\d\d)(?P=mark)(?P<s>\d\d)(?P<f>[.,]\d{1,9})?|:(?P<mm>\d\d))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<named>Z|UTC|GMT|[CEW]ET|MEZ|(?:[ECMP]|A[EC]|NZ)ST|"
    r"(?P<summer>BST|[CEW]EST|MESZ|(?:[ECMP]|A[EC]|NZ)DT))?"
    r"(?:(?P<zone>[+-]\d\d)(?::?(?P<zm>\d\d))?)?",
    re.IGNORECASE,
)
_DAY_COUNTS = (0, 693_960)
"""30 December 1899, as spreadsheets and as MATLAB count days."""
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def has_date(start: datetime) -> bool:
    """Whether the date is more than one of the stand-ins that anonymisers write."""
    return start.year >= 1970 and (start.month, start.day, start.year) not in (
        (1, 1, 1970),
        (1, 1, 1985),
        (1, 1, 2000),
    )


def known_start(start: datetime | None) -> datetime | None:
    """``start`` by the local clock, or None if it is the stand-in midnight of a stand-in date."""
    if start is None or not (has_date(start) or start.hour or start.minute or start.second):
        return None
    return start.replace(tzinfo=None)


def split_time(text: str) -> tuple[str, float, int] | None:
    """The date as written, the seconds since midnight and the zone's offset; or None."""
    match = _TIME.fullmatch(text.strip()) if len(text) < 80 else None
    if not match:
        return None
    hour, minute, second = int(match["h"]), int(match["m"] or match["mm"]), int(match["s"] or 0)
    if minute > 59 or second > 59 or (match["half"] and hour > 12):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    fraction = float((match["f"] or "0").replace(",", "."))
    zone = 3600 * bool(match["summer"])  # Only the difference between two rows matters.
    if match["zone"]:
        zone = int(match["zone"]) * 3600 + int(match["zone"][0] + (match["zm"] or "0")) * 60
    return match["date"] or "", hour * 3600 + minute * 60 + second + fraction, zone


def has_zone(text: str) -> bool:
    match = _TIME.fullmatch(text.strip()[:80])
    return bool(match and (match["named"] or match["zone"]))


def as_clock_times(numbers: Sequence[float], *, days: bool) -> list[str]:
    """Numbers as ISO times if they are Unix times, or if they may be and are counts of ``days``.

    Otherwise nothing. Unix times may be in seconds, or in milli-, micro- or nanoseconds.
    """
    low, high = min(numbers), max(numbers)
    for per_second in (1, 1e3, 1e6, 1e9):
        if low / per_second > 3e8 and high / per_second < 4.2e9:
            times = (datetime(1970, 1, 1) + timedelta(seconds=n / per_second) for n in numbers)
            return [f"{time.isoformat()}Z" for time in times]
    steps = [abs(b - a) * DAY_S for a, b in pairwise(numbers) if a != b]
    if not days or not steps or all(number.is_integer() for number in numbers):
        return []
    for zero in _DAY_COUNTS:
        dated = low - zero > 25_000 and high - zero < 75_000 and median(steps) < DAY_S / 4
        if dated or (not zero and low >= 0 and high < 2 and median(steps) < 61):
            seconds = (round((number - zero) * DAY_S, 1) for number in numbers)
            times = (datetime(1899, 12, 30) + timedelta(seconds=s) for s in seconds)
            return [(time if dated else time.time()).isoformat() for time in times]
    return []


def read_clock(stamps: Sequence[tuple[int, str]], name: str) -> tuple[datetime, list[float]]:
    """The first of some ``(line, time)``, and the seconds from it to each.

    Without dates, a time more than two hours before the last one is on the next day. Day and month
    are told apart by which order gives one night. If both do, the date is :data:`NO_DATE`.
    """
    parts = []
    for line, text in stamps:
        if (part := split_time(text)) is None:
            raise InputError(
                f"{name}, line {line}: {text[:40]!r} is not a time. Write it as 22:30:00, "
                "or as 2024-01-31 22:30:00."
            )
        parts.append(part)
    dates = {date for date, _, _ in parts}
    readings = [days for order in ("dmy", "mdy") if (days := _days(dates - {""}, order))]
    readings = readings or list(filter(None, [_days(dates - {""}, "ymd")]))
    if dates != {""} and not readings:
        seen = ", ".join(repr(date) for date in sorted(dates - {""})[:4])
        raise InputError(
            f"{name}: the dates ({seen}) are not those of one recording of up to "
            f"{MAX_DURATION_S // DAY_S} days. Correct them, written as 2024-01-31."
        )
    firsts = {days.get(parts[0][0], NO_DATE) for days in readings} or {NO_DATE}
    if len(dates - {""}) > 1 and "" not in dates:
        options = {
            tuple((days[date] - days[parts[0][0]]).days for date, _, _ in parts)
            for days in readings
        }
        if len(options) > 1:
            raise InputError(f"{name}: day and month cannot be told apart. Write 2024-01-31.")
        seconds = [n * DAY_S + s - zone for n, (_, s, zone) in zip(*options, parts, strict=True)]
    else:
        seconds = _unwrap([s - zone for _, s, zone in parts])
    date = firsts.pop() if len(firsts) == 1 else NO_DATE
    return date + timedelta(seconds=parts[0][1]), [s - seconds[0] for s in seconds]


def _unwrap(seconds: list[float]) -> list[float]:
    result = seconds[:1]
    for value in seconds[1:]:
        result.append(result[-1] + (value - result[-1] + 7200) % DAY_S - 7200)
    return result


def _days(dates: set[str], order: str) -> dict[str, datetime]:
    """Each date read in ``order``; empty unless all are valid and near each other."""
    days = {}
    for text in dates:
        words = re.findall(r"\d+|[a-z]+", fold(text))
        month = next((_MONTHS.index(w[:3]) + 1 for w in words if w[:3] in _MONTHS), None)
        numbers = [word for word in words if word.isdecimal()]
        if len(numbers) == 1 and len(numbers[0]) == 8:
            numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
        keys = "ymd" if numbers and len(numbers[0]) == 4 else order
        try:
            value = dict(
                zip(keys.replace("m", "") if month else keys, map(int, numbers), strict=True)
            )
            year = value["y"] + (0 if value["y"] > 99 else 1900 if value["y"] >= 85 else 2000)
            days[text] = datetime(year, month or value["m"], value["d"])
        except (ValueError, OverflowError):
            return {}
    near = days and (max(days.values()) - min(days.values())).days * DAY_S <= MAX_DURATION_S
    return days if near and max(days.values()).year < 9000 else {}
