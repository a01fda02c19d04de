"""The nights of a recording, each with its own lights and statistics."""

import dataclasses
from collections.abc import Sequence
from datetime import time
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sleepjax.core import UNSCORED, Hypnogram
from sleepjax.core.errors import require
from sleepjax.evaluation.lights import Lights, parse_moment, place_lights, time_of_day_s
from sleepjax.evaluation.sleep_statistics import sleep_classes, sleep_statistics
from sleepjax.io.scoring.clock import DAY_S, known_start

_HOUR_S = 3600


class Night(NamedTuple):
    """Epochs ``first`` up to ``stop``, and their lights in seconds from the recording's start."""

    first: int
    stop: int
    lights_off_s: float | None = None
    lights_on_s: float | None = None

    def of(self, hypnogram: Hypnogram) -> Hypnogram:
        """This night's part of a hypnogram of the whole recording."""
        offset_s = hypnogram.offset_s + self.first * hypnogram.epoch_s
        stages = hypnogram.stages[self.first : self.stop]
        return dataclasses.replace(hypnogram, stages=stages, offset_s=offset_s)

    def statistics(self, hypnogram: Hypnogram) -> dict[str, Any]:
        """The sleep statistics of this night's part of ``hypnogram``, between its lights."""
        return sleep_statistics(self.of(hypnogram), lights_s=(self.lights_off_s, self.lights_on_s))


def split_nights(hypnogram: Hypnogram, lights: Lights = (None, None)) -> list[Night]:
    """One night for a recording of up to 24 h, and one for each day of a longer one.

    Days are divided midway between lights on and off if both are clock times, and otherwise at
    noon. For someone who sleeps at noon, or without a clock, it is the most wakeful time of day.
    A first or last piece of under 12 h with under 2 h of sleep joins its neighbour.

    Parameters
    ----------
    lights : (off, on)
        Each is seconds from the start, a clock time such as ``"22:45"``, or None. A clock time
        holds for every night. Nights that lie wholly outside the lights are left out.
    """
    nights, n, page = [], len(hypnogram), hypnogram.epoch_s
    if lights[0] is None and lights[1] is None:
        return [Night(*piece) for piece in pairwise(_edges(hypnogram, lights))]
    for first, stop in pairwise(_edges(hypnogram, lights)):
        begin, end = (hypnogram.offset_s + i * page for i in (first, stop))
        off, on = place_lights(lights, hypnogram.start, begin, end)
        off, on = None if off is None else max(off, begin), None if on is None else min(on, end)
        if (end if on is None else on) - (begin if off is None else off) >= page:
            nights.append(Night(first, stop, off, on))
    since = f" from {hypnogram.start:%H:%M:%S}" if hypnogram.start else ""
    off_text, on_text = ("not given" if moment is None else moment for moment in lights)
    require(
        nights,
        f"no epoch lies between lights off ({off_text}) and lights on ({on_text}): the recording "
        f"lasts {n * page:.0f} s{since}. Check their order, and use the 24-hour clock.",
    )
    return nights


def total_statistics(hypnogram: Hypnogram, nights: Sequence[Night]) -> dict[str, Any]:
    """The nights' statistics as one: times and counts are summed, and latencies averaged."""
    each = [night.statistics(hypnogram) for night in nights]
    if len(each) == 1:
        return each[0]
    total: dict[str, Any] = dict.fromkeys(each[0])
    for key in each[0]:
        values = [own[key] for own in each if own[key] is not None]
        if key == "transitions":
            names = hypnogram.class_names
            total[key] = {a: {b: sum(own[a][b] for own in values) for b in names} for a in names}
        elif values:
            total[key] = sum(values) / len(values) if "latency" in key else sum(values)
    shares = {
        f"{name.lower()}_pct": (f"{name.lower()}_min", "total_sleep_time_min")
        for name in sleep_classes(hypnogram.class_names)
    }
    shares["sleep_efficiency_pct"] = "total_sleep_time_min", "time_in_bed_min"
    for key, (part, whole) in shares.items():
        total[key] = None if total[key] is None else 100 * total[part] / total[whole]
    return total


def sleep_left_out_min(hypnogram: Hypnogram, nights: Sequence[Night]) -> float:
    """Minutes of sleep that lie outside the lights, and so count in no statistic."""
    counted = sum(night.statistics(hypnogram)["total_sleep_time_min"] or 0 for night in nights)
    return float(np.count_nonzero(asleep(hypnogram)) * hypnogram.epoch_s / 60 - counted)


def asleep(hypnogram: Hypnogram) -> np.ndarray:
    """True for each epoch of sleep. Where there is no class W, none is known to be."""
    if "W" not in hypnogram.class_names:
        return np.zeros(len(hypnogram), bool)
    return ~np.isin(hypnogram.stages, (UNSCORED, hypnogram.class_names.index("W")))


def _edges(hypnogram: Hypnogram, lights: Lights) -> list[int]:
    n, day, sleep = len(hypnogram), round(DAY_S / hypnogram.epoch_s), asleep(hypnogram)
    if n <= day:
        return [0, n]
    edges = [0, *range(_dividing_epoch(hypnogram, lights, day) or day, n, day), n]

    def is_scrap(first: int, stop: int) -> bool:
        return stop - first < day / 2 and sleep[first:stop].sum() * hypnogram.epoch_s < 2 * _HOUR_S

    if len(edges) > 2 and is_scrap(*edges[:2]):
        del edges[1]
    if len(edges) > 2 and is_scrap(*edges[-2:]):
        del edges[-2]
    return edges


def _dividing_epoch(hypnogram: Hypnogram, lights: Lights, day: int) -> int:
    """The epoch of the first ``day`` epochs at which one day ends and the next begins."""
    places = np.arange(len(hypnogram)) % day
    usual = np.bincount(places, asleep(hypnogram)) / np.bincount(places)

    def sleep_around(hours: int) -> np.ndarray:
        weights = np.bartlett(2 * (hours * day // 24) + 1)
        around = np.pad(usual, len(weights) // 2, "wrap")
        return np.convolve(around, weights / weights.sum(), "valid")

    if start := known_start(hypnogram.start):
        off, on = parse_moment(lights[0], "Lights off"), parse_moment(lights[1], "Lights on")
        clock, is_given = DAY_S / 2, False
        if isinstance(off, time) and isinstance(on, time):
            light_s = (time_of_day_s(off) - time_of_day_s(on)) % DAY_S
            clock, is_given = time_of_day_s(on) + light_s / 2, True
        at = round((clock - time_of_day_s(start) - hypnogram.offset_s) / hypnogram.epoch_s) % day
        if is_given or sleep_around(1)[at] < 0.25:
            return at
    return int(sleep_around(8).argmin())
