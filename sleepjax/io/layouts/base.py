"""What a layout is, and the listing of a folder that all layouts share."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from sleepjax.core.errors import require

MAX_FILES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class NightFiles:
    """The files of one night.

    Attributes
    ----------
    scorings : tuple of Path
        One for each scorer, the foremost first; empty if the night is unlabelled.
    codes : str or None
        The scheme of the scoring's integers, where the cohort has one.
    channels, unit
        What to read in this night, where a manifest says.
    trim_wake_min : float or None
        Minutes of wake that it is usual to keep on either side of sleep.
    problem : str
        Why the night cannot be used, if the names alone show it.
    """

    name: str
    subject: str
    recording: Path
    scorings: tuple[Path, ...] = ()
    codes: str | None = None
    channels: tuple[str, ...] = ()
    unit: str | None = None
    trim_wake_min: float | None = None
    problem: str = ""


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
        folders[:] = sorted(
            name
            for name in (folders if source.is_dir() else ())
            if not name.startswith((".", "__MACOSX")) and name not in names
        )
        require(
            len(files) <= MAX_FILES,
            f"{source} holds more than {MAX_FILES:,} files. Give the cohort's own folder.",
        )
    return sorted(files)


def grouped(files: Iterable[Path], key: Callable[[Path], str | None]) -> dict[str, list[Path]]:
    """The files that have a key, by their key."""
    groups = defaultdict(list)
    for file in files:
        if found := key(file):
            groups[found].append(file)
    return dict(groups)


def nearest(recording: Path, scorings: Iterable[Path]) -> list[Path]:
    """Those of ``scorings`` that share the most folders with ``recording``."""
    depths = {file: len(set(file.parents) & set(recording.parents)) for file in scorings}
    return [file for file, depth in depths.items() if depth == max(depths.values())]
