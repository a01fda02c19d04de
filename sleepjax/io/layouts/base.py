"""What a layout is, and the listing of a folder that all layouts share."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sleepjax.core.errors import require

MAX_FILES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class NightFiles:
    """The files of one night.

    Attributes
    ----------
    name, subject : str
        The night's unique name, and whose it is.
    recording : Path
        The file with its signals.
    parts : tuple of Path
        The files that go on from ``recording``, in order, where a night is split over several.
    scorings : tuple of Path
        One for each scorer, the foremost first; empty if the night is unlabelled.
    candidates : tuple of Path
        In place of ``scorings``, files of which the first that holds stages is the scoring.
    usual_codes : str or None
        The scheme of the cohort's integers, unless the user gives another.
    channels, unit, codes
        How to read this night, where a manifest says.
    lights_off, lights_on : str or None
        Clock times, or seconds from the start, where a manifest gives them.
    trim_wake_min : float or None
        Minutes of wake that it is usual to keep on either side of sleep.
    problem : str
        Why the night cannot be used, if the names alone show it.
    doubt : str
        What to warn of when it is used.
    """

    name: str
    subject: str
    recording: Path
    parts: tuple[Path, ...] = field(default=(), repr=False)  # stores keep a hash of the repr
    scorings: tuple[Path, ...] = ()
    candidates: tuple[Path, ...] = ()
    usual_codes: str | None = None
    channels: tuple[str, ...] = ()
    unit: str | None = None
    codes: str | None = None
    lights_off: str | None = field(default=None, repr=False)
    lights_on: str | None = field(default=None, repr=False)
    trim_wake_min: float | None = None
    problem: str = ""
    doubt: str = field(default="", repr=False)

    @property
    def scoring_files(self) -> tuple[Path, ...]:
        """Every file that may hold its stages."""
        return (*self.scorings, *self.candidates)


@dataclass(frozen=True)
class Layout:
    """A way of arranging nights.

    Attributes
    ----------
    find : callable
        Takes the source and the files under it, and returns the nights among them.
    description : str
        The files that it looks for.
    """

    find: Callable[[Path, list[Path]], list[NightFiles]]
    description: str


def list_files(source: Path) -> list[Path]:
    """The files under a folder, sorted, or those beside a file. Hidden ones are left out."""
    files: list[Path] = []
    seen = set()
    for folder, folders, names in os.walk(
        source if source.is_dir() else source.parent, followlinks=True
    ):
        real = Path(folder).resolve()
        if real in seen:  # a link that leads back up the tree
            folders.clear()
            continue
        seen.add(real)
        names += [name for name in folders if name.lower().endswith(".mff")]
        files += [Path(folder, name) for name in names if not name.startswith((".", "~$"))]
        folders[:] = _subfolders(folders, names) if source.is_dir() else []
        require(
            len(files) <= MAX_FILES,
            f"{source} holds more than {MAX_FILES:,} files. Give the cohort's own folder.",
        )
    return sorted(files)


def pair(
    recordings: Mapping[Path, Hashable],
    scorings: Mapping[Path, Hashable],
    fits: Callable[[Path, Path], bool] = lambda recording, scoring: True,
) -> dict[Path, list[Path]]:
    """Give each scoring to the nearest recording that has the same key and ``fits``.

    A scoring that is equally near to the recordings of several folders goes to none.
    """
    beneath = defaultdict(list)
    for recording, key in recordings.items():
        for folder in recording.parents:
            beneath[folder, key].append(recording)
    paired: dict[Path, list[Path]] = {recording: [] for recording in recordings}
    for scoring, key in scorings.items():
        near = next((beneath[f, key] for f in scoring.parents if (f, key) in beneath), [])
        folders = folders_of(scoring)
        apart = {r: len(folders ^ folders_of(r)) for r in near if fits(r, scoring)}
        least = min(apart.values(), default=0)
        nearest = [recording for recording in apart if apart[recording] == least]
        if len({recording.parent for recording in nearest}) == 1:
            for recording in nearest:
                paired[recording].append(scoring)
    return paired


def canonical(name: str) -> str:
    """``name`` in one Unicode form and case, without invisible characters or stray spaces."""
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())


def folders_of(file: Path) -> set[str]:
    return set(map(canonical, file.parent.parts))


def keyed(files: Iterable[Path], pattern: str) -> dict[Path, str]:
    """The files whose names match, in any case, each with the pattern's first group as its key."""
    matches = ((file, re.fullmatch(pattern, file.name, re.IGNORECASE)) for file in files)
    return {file: canonical(match[1]).upper() for file, match in matches if match}


def one_night_each(files: list[Path], recording: str, scoring: str) -> list[NightFiles]:
    """The nights of a cohort in which the key of these two patterns names a person."""
    recordings = keyed(files, recording)
    paired = pair(recordings, keyed(files, scoring))
    return [
        NightFiles(name=name, subject=name, recording=file, scorings=tuple(paired[file][:1]))
        for file, name in recordings.items()
    ]


def some(names: Sequence[str], limit: int = 10) -> str:
    """The first few of ``names``, for a message."""
    return ", ".join(names[:limit]) + f" and {len(names) - limit} more" * (len(names) > limit)


def _subfolders(folders: list[str], files: list[str]) -> list[str]:
    """Those to look in: not hidden ones, nor the copies that a BIDS data set keeps."""
    is_bids = "dataset_description.json" in files or "participants.tsv" in files
    passed = {"__MACOSX", *files, *(("derivatives", "sourcedata") if is_bids else ())}
    return sorted(name for name in folders if not name.startswith(".") and name not in passed)
