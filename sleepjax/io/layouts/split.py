"""Telling the files of one split night from recordings that only share a scoring."""

import dataclasses
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from sleepjax.core.errors import InputError, warn
from sleepjax.io.layouts.base import NightFiles, some
from sleepjax.io.layouts.names import PART, words
from sleepjax.io.recordings.parts import duration_s, seconds_between
from sleepjax.io.recordings.read import open_source
from sleepjax.io.recordings.source import Source
from sleepjax.io.scoring.clock import has_date

_LONGEST_BREAK_S = 4 * 3600
_LONGEST_OVERLAP_S = 60
_SAME_START_S = 15


def in_sequence(files: Iterable[Path]) -> list[list[Path]]:
    """``files`` as runs in which each goes on from the one before. Only headers are read."""
    sources = _opened(files)
    order = sorted(sources, key=_by_name)
    starts = {file: s.start for file, s in sources.items() if s and s.start and has_date(s.start)}
    if len(starts) == len(sources):
        order.sort(key=starts.__getitem__)
    runs: list[list[Path]] = []
    for file in order:
        earlier = [run for run in runs if _follows(sources[run[-1]], sources[file])]
        if earlier:
            earlier[-1].append(file)
        else:
            runs.append([file])
    return runs


def join_parts(nights: list[NightFiles], *, people_are_given: bool) -> list[NightFiles]:
    """Make one night of the recordings that share a scoring and follow each other in time.

    Parameters
    ----------
    people_are_given : bool
        Whether the subjects were stated, so that those of two people are never joined.
    """
    sharing = defaultdict(list)
    for night in nights:
        sharing[night.scoring_files[:1] or night.recording].append(night)
    joined = []
    for group in sharing.values():
        if len(group) == 1:
            joined += group
            continue
        by_person: dict[str, dict[Path, NightFiles]] = defaultdict(dict)
        for night in group:
            is_named = people_are_given and not night.subject.endswith(night.recording.stem)
            by_person[night.subject * is_named][night.recording] = night
        whole = [
            dataclasses.replace(own[first], parts=tuple(rest))
            for own in by_person.values()
            for first, *rest in in_sequence(own)
        ]
        _doubt(whole)
        joined += whole
    return joined


def _doubt(nights: list[NightFiles]) -> None:
    """Warn of one scoring for several nights, unless they may be two devices worn together."""
    sources = _opened(night.recording for night in nights) if len(nights) > 1 else {}
    found = [(n.subject, s) for n in nights if (s := sources.get(n.recording))]
    if any(
        abs(seconds_between(one, other) or 0) > _SAME_START_S
        or (one.labels == other.labels and person == other_person)
        for (person, one), (other_person, other) in itertools.pairwise(found)
    ):
        warn(
            f"{nights[0].scoring_files[0].name} scores {some([n.recording.name for n in nights])}, "
            "which neither start together nor follow each other as one person's night. Unless it "
            "has clock times, each takes it from its first epoch. If they are parts of one night, "
            "give each its own scoring, or its true start time and the same subject."
        )


def _opened(files: Iterable[Path]) -> dict[Path, Source | None]:
    sources: dict[Path, Source | None] = {}
    for file in files:
        try:
            sources[file] = open_source(file)
        except InputError:  # it is reported when its night is read
            sources[file] = None
    return sources


def _by_name(file: Path) -> list[tuple[int, str]]:
    return [
        (int(w), "") if w.isdecimal() else (-1, w) for w in words(str(file.with_suffix(""))).split()
    ]


def _follows(before: Source | None, after: Source | None) -> bool:
    if not (before and after):
        return False
    later, length = seconds_between(before, after), duration_s(before)
    if later:
        return max(length - _LONGEST_OVERLAP_S, length / 2) < later <= length + _LONGEST_BREAK_S
    # Without a clock, or with one start copied into every part, only the names can tell.
    one, other = (re.search(PART, words(Path(s.name).stem)) for s in (before, after))
    return bool(one and other and int(other[1]) == int(one[1]) + 1)
