"""The summary of a night that a sleep report gives, after the AASM scoring manual."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import STAGE_NAMES, STAGES_OF, UNSCORED
from sleepjax.io.exports.common import ScoringLike, as_hypnogram


class Definition(NamedTuple):
    """How a statistic is named and worked out. ``unit`` is empty for a count."""

    label: str
    unit: str
    definition: str


_SLEEP_STAGES = STAGE_NAMES[1:]
_MERGED = {"Light": "light sleep", "Deep": "deep sleep", "NREM": "NREM"}

DEFINITIONS: Mapping[str, Definition] = {
    key: Definition(*words)
    for key, *words in (
        (
            "time_in_bed_min",
            "Time in bed",
            "min",
            "Lights off to lights on; without markers, the first scored epoch to the last.",
        ),
        ("total_sleep_time_min", "Total sleep time", "min", "Time in N1, N2, N3 and REM."),
        ("sleep_efficiency_pct", "Sleep efficiency", "%", "Total sleep time over time in bed."),
        (
            "sleep_latency_min",
            "Sleep latency",
            "min",
            "From the start of time in bed to sleep onset, the first epoch of any sleep stage.",
        ),
        ("rem_latency_min", "REM latency", "min", "From sleep onset to the first epoch of REM."),
        (
            "wake_after_sleep_onset_min",
            "Wake after sleep onset",
            "min",
            "Wake from sleep onset to the end of time in bed, the last awakening included.",
        ),
        (
            "sleep_period_min",
            "Sleep period",
            "min",
            "From sleep onset to the end of the last sleep.",
        ),
        (
            "wake_in_sleep_period_min",
            "Wake in the sleep period",
            "min",
            "Wake between the first and the last epoch of sleep.",
        ),
        (
            "unscored_min",
            "Unscored",
            "min",
            "Time in bed that has no stage: neither wake nor sleep.",
        ),
        *(
            (f"{name.lower()}_min", f"Time in {name}", "min", f"Time in bed scored as {name}.")
            for name in STAGE_NAMES
        ),
        *(
            (f"{name.lower()}_pct", f"Share of {name}", "%", f"{name} over total sleep time.")
            for name in _SLEEP_STAGES
        ),
        ("n_awakenings", "Awakenings", "", "Runs of wake within the sleep period."),
        ("n_transitions", "Stage changes", "", "Changes of stage between adjacent scored epochs."),
        (
            "transitions",
            "Transitions",
            "",
            "How often each stage (row) is followed by each (column) in the next epoch.",
        ),
    )
}
"""Each key of :func:`sleep_statistics`, in the order of a report."""

HEADLINES = (
    "total_sleep_time_min",
    "sleep_efficiency_pct",
    "sleep_latency_min",
    "rem_latency_min",
    "wake_after_sleep_onset_min",
    "n_awakenings",
)
"""The statistics that a report begins with."""


def definitions(class_names: Sequence[str]) -> dict[str, Definition]:
    """:data:`DEFINITIONS`, with the time in each merged class of a night and its share of sleep."""
    found = {}
    for key, words in DEFINITIONS.items():
        for name in (name for name in _MERGED if name in class_names):
            label, held = _MERGED[name], " or ".join(STAGES_OF[name])
            if key == "rem_min":
                text = f"Time in bed scored as {name}, which is {held}."
                found[f"{name.lower()}_min"] = Definition(f"Time in {label}", "min", text)
            elif key == "rem_pct":
                text = f"{name} over total sleep time."
                found[f"{name.lower()}_pct"] = Definition(f"Share of {label}", "%", text)
        found[key] = words
    return found


def applicable(class_names: Sequence[str]) -> dict[str, Definition]:
    """The :func:`definitions` less those of a stage that is none of ``class_names``."""
    absent = {name.lower() for name in STAGE_NAMES if name not in class_names}
    return {k: v for k, v in definitions(class_names).items() if k.split("_")[0] not in absent}


def sleep_classes(class_names: Sequence[str]) -> list[str]:
    """Those of ``class_names`` that have a time and a share of sleep among the statistics."""
    return [name for name in class_names if name in (*_SLEEP_STAGES, *_MERGED)]


def sleep_statistics(
    hypnogram: ScoringLike, *, lights_s: tuple[float | None, float | None] = (None, None)
) -> dict[str, Any]:
    """Sleep time, efficiency, latencies, wake after sleep onset and the time in each stage.

    Parameters
    ----------
    hypnogram : any scoring
        A staged night, or anything that :func:`~sleepjax.read_scoring` takes: a file, a
        ``Hypnogram``, an array or list of stages, a table or annotations.
    lights_s : (off, on), optional
        Seconds, on the time of ``hypnogram.onsets_s``. Nothing outside them counts, not even sleep.
        A file's own markers are trusted less: they are moved so that they cut off no sleep.

    Returns
    -------
    dict
        Plain numbers with their unit in the key, such as ``total_sleep_time_min`` and
        ``sleep_efficiency_pct``, and None for what is undefined, such as the REM latency of a night
        without REM. Only ``transitions`` is nested: ``transitions["N2"]["REM"]`` is a count. Merged
        classes add their own keys, such as ``light_min``, and a stage that is no class has None.
        Every class but W is sleep; if there is no class W, whatever depends on sleep is None.

    Examples
    --------
    >>> found = sj.evaluation.sleep_statistics([0, 0, 1, 2, 2, 0, 4, 4])
    >>> found["total_sleep_time_min"], found["sleep_latency_min"], found["rem_latency_min"]
    (2.5, 1.0, 2.0)
    """
    hypnogram = as_hypnogram(hypnogram)
    names, minutes = hypnogram.class_names, hypnogram.epoch_s / 60
    wake = names.index("W") if "W" in names else UNSCORED
    marked, middles = _in_bed(hypnogram, wake), hypnogram.onsets_s + hypnogram.epoch_s / 2
    begin, end = (
        usual if given is None else np.searchsorted(middles, given)
        for given, usual in zip(lights_s, (marked.start, marked.stop), strict=True)
    )
    stages = hypnogram.stages[begin:end].astype(int)
    before, after = stages[:-1], stages[1:]
    pairs = np.zeros((len(names) + 1, len(names) + 1), int)
    np.add.at(pairs, (before, after), 1)
    pairs = pairs[:UNSCORED, :UNSCORED]
    time = {name: int(np.sum(stages == i)) * minutes for i, name in enumerate(names)}
    result: dict[str, Any] = dict.fromkeys(definitions(names))
    result |= {f"{name.lower()}_min": time.get(name) for name in ("W", *sleep_classes(names))}
    result |= {
        "time_in_bed_min": len(stages) * minutes,
        "unscored_min": int(np.sum(stages == UNSCORED)) * minutes,
        "n_transitions": int(pairs.sum() - pairs.trace()),
        "transitions": {
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, pairs.tolist(), strict=True)
        },
    }
    if wake == UNSCORED:
        return result
    asleep = np.flatnonzero((stages != wake) & (stages != UNSCORED))
    total = len(asleep) * minutes
    result["total_sleep_time_min"] = total
    result["sleep_efficiency_pct"] = 100 * len(asleep) / len(stages) if len(stages) else None
    if not len(asleep):
        return result
    onset, period = int(asleep[0]), stages[asleep[0] : asleep[-1] + 1]
    awake = period[period != UNSCORED] == wake
    rem = np.flatnonzero(period == (*names, "REM").index("REM"))
    result |= {f"{n.lower()}_pct": 100 * time[n] / total for n in sleep_classes(names)}
    return result | {
        "sleep_latency_min": onset * minutes,
        "rem_latency_min": int(rem[0]) * minutes if len(rem) else None,
        "wake_after_sleep_onset_min": int(np.sum(stages[onset:] == wake)) * minutes,
        "sleep_period_min": len(period) * minutes,
        "wake_in_sleep_period_min": int(awake.sum()) * minutes,
        "n_awakenings": int(np.sum(awake[1:] & ~awake[:-1])),
    }


def _in_bed(hypnogram: Hypnogram, wake: int) -> slice:
    """The epochs between the lights markers, widened where those would cut off sleep."""
    scored = hypnogram.stages != UNSCORED
    if not scored.any():
        return slice(0)
    begin, end = np.flatnonzero(scored)[[0, -1]] + [0, 1]
    middles = hypnogram.onsets_s + hypnogram.epoch_s / 2
    off, on = hypnogram.lights_off_s, hypnogram.lights_on_s
    if off is not None:
        begin = np.searchsorted(middles, off)
    if on is not None and (off is None or on > off) and on > middles[begin % len(middles)]:
        end = np.searchsorted(middles, on)
    asleep = np.flatnonzero(scored & (hypnogram.stages != wake))
    if len(asleep):
        begin, end = min(begin, asleep[0]), max(end, asleep[-1] + 1)
    return slice(begin, end)
