"""A night that a recorder split over several files, read as one."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sleepjax.core.errors import require
from sleepjax.io.recordings.source import Signal, Source, check_size
from sleepjax.io.recordings.units import MICROVOLTS, parse_unit
from sleepjax.io.scoring.clock import DAY_S, has_date, known_start

_CLOCK_S = 1.0
"""EDF gives a start to the second, so files this near to each other follow without a break."""


@dataclass(frozen=True)
class Joined:
    """The whole night, and the ``(start, stop)`` seconds of each break between two files."""

    source: Source
    breaks: tuple[tuple[float, float], ...]


def duration_s(source: Source) -> float:
    return max((s.n_times / s.sfreq for s in source.signals if s.sfreq > 0), default=0.0)


def seconds_between(first: Source, second: Source) -> float | None:
    """From one's start to the other's; None if either has no clock time."""
    one, other = known_start(first.start), known_start(second.start)
    if one is None or other is None:
        return None
    seconds = (other - one).total_seconds()
    return seconds if has_date(one) and has_date(other) else seconds % DAY_S


def join(parts: Sequence[Source], *, keep_breaks: bool = True) -> Joined:
    """Put each of ``parts`` where its clock says; without a clock, where the one before ends.

    Parameters
    ----------
    keep_breaks : bool
        Whether the time between two files keeps its place, as missing samples.
    """
    onsets, breaks, damage = [0.0], [], [text for part in parts for text in part.damage]
    names = [Path(part.name).name for part in parts]
    for i, (before, part) in enumerate(itertools.pairwise(parts)):
        end, later = onsets[-1] + duration_s(before), seconds_between(before, part)
        if not later:
            damage.append(
                f"{names[i + 1]} has no start time of its own, and was taken to start as "
                f"{names[i]} ends. If the recorder paused, its stages are misplaced."
            )
        pause = later - duration_s(before) if later and keep_breaks else 0.0
        onsets.append(end + (pause if abs(pause) > _CLOCK_S else 0.0))
        breaks += [(end, onsets[-1])] * (pause > _CLOCK_S)
    check_size(parts[0].name, onsets[-1] + duration_s(parts[-1]))
    paused = f", with {sum(b - a for a, b in breaks):g} s between them" * bool(breaks)
    note = f"Joined {', '.join(names)} as one night{paused}."
    signals = []
    for i, signal in enumerate(parts[0].signals):
        alike = [_counterpart(part, parts[0], i) for part in parts]
        n_times = round((onsets[-1] + duration_s(parts[-1])) * signal.sfreq)
        load = functools.partial(_load, alike, names, onsets, n_times)
        is_bad = any(other is None or other.bad for other in alike)
        signals.append(dataclasses.replace(signal, n_times=n_times, load=load, bad=is_bad))
    source = Source(
        name=parts[0].name,
        signals=tuple(signals),
        start=parts[0].start,
        notes=(note, *(text for part in parts for text in part.notes)),
        damage=tuple(damage),
        simulated=any(part.simulated for part in parts),
    )
    return Joined(source, tuple(breaks))


def _counterpart(part: Source, first: Source, index: int) -> Signal | None:
    """The signal of ``part`` that has the label of one in ``first``."""
    if part.labels == first.labels:
        return part.signals[index]
    label = first.labels[index].casefold()
    return next((signal for signal in part.signals if signal.label.casefold() == label), None)


def _load(
    signals: list[Signal | None], names: list[str], onsets: list[float], n_times: int
) -> np.ndarray:
    first = signals[0]
    assert first
    out, unit = np.full(n_times, np.nan, np.float32), parse_unit(first.unit)
    for signal, name, onset in zip(signals, names, onsets, strict=True):
        own = parse_unit(signal.unit) if signal else None
        require(
            signal and abs(signal.sfreq / first.sfreq - 1) < 1e-3 and bool(own) == bool(unit),
            f"{name} goes on from {names[0]}, but lacks {first.label!r} at {first.sfreq:g} Hz in "
            "a like unit. Choose a channel that both have, or give each file its own scoring.",
        )
        assert signal
        if signal.n_times:
            at = round(onset * first.sfreq)
            x = signal.load()[: n_times - at]
            out[at : at + len(x)] = x * (MICROVOLTS[own] / MICROVOLTS[unit] if own and unit else 1)
    return out
