"""The last line of defence: whether what was read looks like a night of sleep."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from sleepjax.core.errors import require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S, STAGE_NAMES, Stage
from sleepjax.io.scoring import notes

_LONGEST_BOUT_S = 5 * 3600
_SHORT_BOUT_S = 15
_LONG_BOUT_S = 1800
_LONG_NIGHT_S = 14 * 3600
_DAY_AND_MORE_S = 26 * 3600
_CHANCE = 1e-4
"""How often a pattern may arise in a sound scoring, for it to count as evidence."""
_REMEDY = "Give the seconds for each line with --epoch-length"


def review(night: Hypnogram, lines: Sequence[str], epoch_s: float | None, given: bool) -> Hypnogram:
    """Doubt a scoring without times, and give it any start that the ``lines`` around it state.

    ``epoch_s`` is the length that they state or that was ``given`` by the user, if either.
    """
    if not given and night.epoch_s >= 20:
        doubt = _too_many_lines(night) or implausible_length(night) or _lists_bouts(night)
        named = re.search(r"[_ -]([1-9]\d?) ?s(ec)?[_ .-]", PurePath(night.name).name)
        if not doubt and not epoch_s and named and int(named[1]) != EPOCH_S:
            doubt = f"{night.name} was read as 30-s epochs, despite its name. {_REMEDY}."
        if doubt:
            warn(doubt)
    bouts_s = np.diff(np.flatnonzero(np.diff(night.stages))) * night.epoch_s
    if night.epoch_s < 4 and len(bouts_s) >= 10 and np.median(bouts_s) < _SHORT_BOUT_S:
        warn(
            f"{night.name} was read as a stage every {night.epoch_s:g} s, so that most bouts last "
            f"under {_SHORT_BOUT_S} s, which is implausible. {_REMEDY}."
        )
    if not given:
        notes.check_numbers(night, lines, assumed=not epoch_s)
    return notes.with_start(night, lines)


def lines_per_page(stages: np.ndarray) -> int:
    """The number of lines that divides every whole bout; 0 if there is no such bout."""
    return int(np.gcd.reduce(np.diff(np.flatnonzero(np.diff(stages)))))


def are_bouts(labels: Sequence[str]) -> bool:
    """Whether rows seem to be runs of a stage: few of them repeat the row before."""
    return sum(a == b for a, b in pairwise(labels)) <= len(labels) / 5


def implausible_length(night: Hypnogram) -> str:
    """Why nobody sleeps as ``night`` says; or nothing."""
    edges = np.r_[0, np.flatnonzero(np.diff(night.stages)) + 1, len(night)]
    asleep_s = np.diff(edges) * night.epoch_s * (night.stages[edges[:-1]] > Stage.W)
    span_s = len(night) * night.epoch_s
    if night.class_names != STAGE_NAMES:
        return ""
    if span_s > _DAY_AND_MORE_S and asleep_s.sum() > span_s / 2:
        fault = f"{asleep_s.sum() / 3600:.0f} hours of sleep in {span_s / 3600:.0f}"
    elif len(asleep_s) > 2 and asleep_s.max() > _LONGEST_BOUT_S:
        stage = night.class_names[night.stages[edges[asleep_s.argmax()]]]
        fault = f"{asleep_s.max() / 3600:.1f} hours of unbroken {stage}"
    else:
        return ""
    return (
        f"{night.name} has {fault}, which is implausible. Check the unit of any times; for a list "
        "with a stage every second or few seconds, give --epoch-length."
    )


def _too_many_lines(night: Hypnogram) -> str:
    """Doubt, or refuse, a list whose bouts are all multiples of some lines."""
    step = lines_per_page(night.stages)
    bouts = np.diff(np.flatnonzero(np.diff(night.stages)))
    long = len(night) * night.epoch_s > _LONG_NIGHT_S
    # The first and the last bout may have been cut anywhere.
    n_whole = len(bouts) + 2 * (long and len(night) % max(step, 1) == 0)
    if step < 2 or n_whole * math.log(step) < -math.log(_CHANCE):
        if not long or len(bouts) < 5 or np.median(bouts) * night.epoch_s < _LONG_BOUT_S:
            return ""
        return (
            f"{night.name} lasts {len(night) * night.epoch_s / 3600:.0f} hours, and most of its "
            "bouts over half an hour, so it seems to have a stage for each second or few seconds. "
            f"{_REMEDY}."
        )
    if not long and (len(night) < 20 * step or len(set(bouts.tolist())) < 2):
        return ""
    seconds = next((page / step for page in (30, 20) if page % step == 0), 1)
    each = "second" if seconds == 1 else f"{seconds:g} s"
    doubt = (
        f"{night.name} has {len(night):,} stages that change only every {step} lines, so it seems "
        f"to have a stage for each {each}, and not for each {night.epoch_s:g} s. {_REMEDY} "
        f"{seconds:g}, or {night.epoch_s:g} if that is right after all."
    )
    require(step < 15 or not long, doubt)
    return doubt


def _lists_bouts(night: Hypnogram) -> str:
    changes = set(pairwise(night.stages.tolist()))
    in_rotation = len(changes) <= len({before for before, _ in changes})
    if len(night) < 20 or in_rotation or any(before == after for before, after in changes):
        return ""
    return (
        f"{night.name} changes stage on every one of its {len(night)} rows, so they seem to be "
        "bouts, but each was read as one epoch. Add a column 'duration', in seconds."
    )
