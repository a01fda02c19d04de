"""Lights off and on as a technician notes them, placed on a recording's own time."""

import math
import re
from datetime import datetime, time
from numbers import Real

from sleepjax.core.errors import InputError, require
from sleepjax.io.scoring.clock import DAY_S, known_start, split_time

Moment = float | str | time | None
"""Seconds from the first sample, a clock time such as ``"22:45"``, or None if it is not known."""

Lights = tuple[Moment, Moment]
"""Lights off, then lights on."""


def parse_moment(moment: Moment, what: str = "Lights off") -> float | time | None:
    """Seconds or a time of day. Text may hold either; ``what`` names it in an error."""
    if moment is None or isinstance(moment, time):
        return moment
    if isinstance(moment, Real) and not isinstance(moment, bool) and 0 <= moment < math.inf:
        return float(moment)
    text = moment.strip() if isinstance(moment, str) else ""
    # 22.45 is how much of Europe writes a clock time, and not likely to be seconds.
    if re.fullmatch(r"(?!\d\d?\.\d\d$)\d{1,9}(\.\d+)?", text):
        return float(text)
    if (clock := split_time(text)) and not clock[0] and clock[1] <= DAY_S:
        seconds = int(clock[1]) % DAY_S
        return time(seconds // 3600, seconds // 60 % 60, seconds % 60)
    raise InputError(
        f"{what} is {moment!r}. Give a clock time such as 22:45, or seconds from the start."
    )


def time_of_day_s(moment: time | datetime) -> int:
    """Seconds since midnight."""
    return 3600 * moment.hour + 60 * moment.minute + moment.second


def place_lights(
    lights: Lights, start: datetime | None, begin_s: float, end_s: float
) -> tuple[float | None, float | None]:
    """Lights off and on in seconds from ``start``, for the night from ``begin_s`` to ``end_s``.

    A clock time is put on the day that leaves most of that night in the dark.
    """
    off, on = parse_moment(lights[0], "Lights off"), parse_moment(lights[1], "Lights on")
    if not isinstance(off, time) and not isinstance(on, time):
        return off, on
    require(
        known_start(start),
        "the recording has no start time, so a clock time cannot be placed on it. "
        "Give lights off and on as seconds from the start.",
    )
    assert start is not None
    zero = time_of_day_s(start)

    def following(clock: time, after_s: float) -> float:
        return after_s + (time_of_day_s(clock) - zero - after_s) % DAY_S

    def darkest(clock: time, before_s: float, after_s: float) -> float:
        days = [following(clock, begin_s) + day * DAY_S for day in (0, -1, 1)]
        return max(days, key=lambda at: min(at + after_s, end_s) - max(at - before_s, begin_s))

    if isinstance(off, time):
        if isinstance(on, time):
            length = (time_of_day_s(on) - time_of_day_s(off)) % DAY_S
            at = darkest(off, 0, length)
            return at, at + length
        if on is None:
            return darkest(off, 0, DAY_S / 2), None
        return following(off, min(on, end_s) - DAY_S), on
    assert isinstance(on, time)
    return off, darkest(on, DAY_S / 2, 0) if off is None else following(on, max(off, begin_s))
