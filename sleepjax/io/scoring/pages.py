"""The length of a scoring's pages, from the times of its stages."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sleepjax.core.errors import require, warn
from sleepjax.core.stages import EPOCH_S

_PAGES_S = (EPOCH_S, 20.0)
_SHORT_PAGES_S = (15.0, 10.0, 5.0, 4.0)
SLACK_S = 1.0
"""How far a time may be off the grid: clock times are cut to whole seconds."""


class Event(NamedTuple):
    """One annotation. ``duration_s`` is 0 if there is none; ``line`` is 0 outside text files."""

    onset_s: float
    duration_s: float
    label: str
    line: int = 0


def whole(seconds: Any, page: float) -> bool:
    slack = min(SLACK_S, page / 20)
    return all(abs(value - page * round(value / page)) <= slack for value in seconds)


def page_length(events: Sequence[Event], name: str, stated: float | None) -> float:
    """``stated``, 30 or 20 s if it divides the times, else a steady shorter page, else 30 s."""
    steps = [b.onset_s - a.onset_s for a, b in pairwise(events) if b.onset_s > a.onset_s]
    durations = [event.duration_s for event in events if event.duration_s > SLACK_S]
    step = float(np.median(steps)) if steps else EPOCH_S
    duration = float(np.median([event.duration_s for event in events]))
    steady = len(steps) > 2 and whole(steps, max(step, 1e-3))
    repeats = any(a.label == b.label for a, b in pairwise(events))
    if stated and whole(steps + durations[:-1], stated) and step > stated / 2:
        each_a_page = steady and repeats and max(steps) - min(steps) < SLACK_S
        if not each_a_page or step < 1.5 * stated:
            return stated
    finer = steady and repeats and 1 <= round(step, 3) < 10 and _spells_out_pages(events)
    too_far = steady and repeats and step > 90 and (step > 10 * duration or max(steps) == step)
    too_near = step < 10 and (step < 1 or abs(duration - step) > step / 20) and not durations
    long = steady and repeats and step >= 2 and len(steps) * step >= 1200
    require(
        not too_far and (not too_near or finer or long),
        f"{name}: stages follow each other every {step:g} s, where 30 is usual. Give the times in "
        "seconds, name their unit as in 'onset (min)', or confirm the step with --epoch-length.",
    )
    require(
        not SLACK_S < duration < 10 or step <= 1.5 * duration,
        f"{name}: most stages last only {duration:g} s, so these seem to be events and not "
        "epochs. Export the sleep stages themselves, with times in seconds.",
    )
    require(
        not SLACK_S < duration < 10 or repeats or len(events) < 4,
        f"{name}: most bouts last only {duration:g} s. Give the times in seconds, or name their "
        "unit, as in 'duration (min)' or 'duration (epochs)'.",
    )
    for used in (durations, durations[:-1]):  # The last page may be cut short.
        for page in _PAGES_S:
            if step >= page - SLACK_S and whole(steps + used, page):
                return page
    if steady and 1 <= round(step, 3) < EPOCH_S and whole(durations[:-1], step):
        if step < 4 and not finer:
            warn(f"{name} was read as one stage every {step:g} s. Times must be in seconds.")
        return round(step, 3)
    odd = min(sum(not whole([value], page) for value in steps) for page in _PAGES_S)
    for page in _SHORT_PAGES_S if len(steps) > 8 and odd > len(steps) / 4 else ():
        if whole(steps + durations[:-1], page):
            return page
    common = [page for page in _PAGES_S if abs(step - page) <= SLACK_S]
    return common[0] if common else EPOCH_S


def _spells_out_pages(events: Sequence[Event]) -> bool:
    """Whether stages change only at the ends of pages of the usual lengths."""
    changes = [b.onset_s for a, b in pairwise(events) if a.label != b.label]
    bouts = np.diff(changes if len(changes) > 2 else [events[0].onset_s, *changes])
    return len(bouts) > 0 and any(min(bouts) > 10 and whole(bouts, page) for page in _PAGES_S)
