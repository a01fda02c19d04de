"""What the names of a lab's files and folders say about night, person and role."""

import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sleepjax.io.layouts.base import canonical, folders_of
from sleepjax.io.text import fold

SCORING_WORDS = frozenset(
    [
        "hypnogram",
        "hypnograms",
        "hypnogramm",
        "hypnogramme",
        "hypno",
        "hyp",
        "scoring",
        "scorings",
        "scored",
        "score",
        "scores",
        "sleepscoring",
        "stage",
        "stages",
        "staging",
        "sleepstages",
        "profile",
        "annotation",
        "annotations",
        "annot",
        "label",
        "labels",
        "events",
        "nsrr",
        "profusion",
    ]
)
_ROLE_WORDS = SCORING_WORDS | frozenset(
    [
        "psg",
        "psgs",
        "eeg",
        "signal",
        "signals",
        "recording",
        "recordings",
        "raw",
        "data",
        "sleep",
        "manual",
        "export",
        "edf",
        "edfs",
        "bdf",
        "rec",
        "xml",
        "txt",
        "csv",
    ]
)
_SCORER = re.compile(r"\b(?:scorer|rater|expert) (\w+)")
PART = r"\b(?:part|partie|parte|teil|seg|segment|split|chunk) (\d+)\b"
"""The words for one of the files of a split night, with its number."""
_NIGHT = re.compile(
    rf"\b(?:night|nacht|nuit|n|ses|session|visit|v|day|run|nap) \d+\b|(?<=\d )s \d\b|{PART}"
    r"|\b(?:baseline|follow ?up|adaptation|recovery|placebo|pre|post)\b"
    r"|\b(?:19|20)\d\d ?[01]\d ?[0-3]\d\b"
)
_PEOPLE = (r"\b(?:sub|subj|subject|participant|patient|person) \d+", r"^(?:pat|pt|pp|vp|p) \d+")


def words(name: str) -> str:
    """``name`` in lower case, with one space between runs of letters and runs of digits."""
    return " ".join(re.findall(r"\d+|[^\d\s]+", fold(canonical(name))))


def night_key(name: str) -> tuple[str, ...]:
    """The words of a name that are left once those for a file's role and scorer are gone."""
    plain = re.sub(r"(?<=\w )[23]0 s(?:ec)?\b", "", _SCORER.sub("", words(name)))
    return tuple(word for word in plain.split() if word not in _ROLE_WORDS)


def scorer(scoring: Path) -> str:
    """The scorer that a file's name or folder names, if any."""
    named = _SCORER.findall(words(f"{scoring.parent.name} / {scoring.stem}"))
    return named[-1] if named else ""


def folders_agree(recording: Path, scoring: Path) -> bool:
    """False if the scoring lies in a numbered folder, such as ``p3/``, that is not the night's."""

    def numbers(parts: Iterable[str]) -> set[int]:
        return {int(word) for part in parts for word in night_key(part) if word.isdecimal()}

    own, other = folders_of(recording), folders_of(scoring)
    return numbers(other - own) <= numbers({*(own - other), recording.stem})


def person(parts: Sequence[str]) -> str:
    """Who slept, from a recording's folders and stem; empty if they name only a night.

    A word such as ``sub-07`` or ``P7`` settles it. Otherwise the person is all that is left
    without the words for a night, such as ``night2``, ``visit1`` or a date.
    """
    for pattern, part in itertools.product(_PEOPLE, parts):
        if named := re.search(pattern, words(part)):
            return named[0].replace(" ", "")
    left = ("-".join(night_key(_NIGHT.sub("", words(part)))) for part in parts)
    return "/".join(dict.fromkeys(re.sub(r"(?<=\D)-(?=\d)", "", part) for part in left if part))
