"""A table that lists the nights, for cohorts that no other layout fits."""

import dataclasses
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from sleepjax.core.errors import require
from sleepjax.io.layouts.base import Layout, NightFiles
from sleepjax.io.text import read_table

SUFFIXES = (".csv", ".tsv", ".txt")

_HEADINGS = {
    "recording": (
        "recording",
        "psg",
        "edf",
        "signal",
        "signals",
        "eeg",
        "file",
        "path",
        "filename",
    ),
    "scoring": ("scoring", "hypnogram", "annotation", "annotations", "labels", "stages", "scorer"),
    "subject": ("subject", "person", "participant", "patient", "pid", "sub"),
    "name": ("name",),
    "channel": ("channel", "channels"),
    "unit": ("unit", "units"),
    "codes": ("codes",),
}
"""Each column and its other names, best first. They may end in ``_path``, ``_id`` or a number."""

_ENDINGS = ("", "_path", "_file", "_filename", "_name", "_id")
_BLANK = ("", "n/a", "na", "nan", "none")
_SCORING_FILE = re.compile(r".+\.(?:edf|xml|txt|csv|tsv|json|xlsx|e?annot)", re.IGNORECASE)


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """Read the table that is the source, or the folder's own ``manifest.csv``."""
    if source.is_dir():
        own = [f for f in files if f.parent == source and f.name.lower() == "manifest.csv"]
        return _read(own[0]) if own else []
    return _read(source) if source.suffix.lower() in SUFFIXES else []


def _read(path: Path) -> list[NightFiles]:
    known = [name + end for name in _HEADINGS["recording"] for end in _ENDINGS]
    rows = read_table(path, known)
    require(rows, f"{path} lists no nights. Put one on each row under the header.")
    columns = _columns(path, rows)
    has_subjects = any(row[key] for row in rows for key in columns["subject"])
    nights: dict[Path, NightFiles] = {}
    people: dict[str, str] = {}
    for row in rows:
        cells = {
            role: [row[key] for key in keys if row[key].lower() not in _BLANK]
            for role, keys in columns.items()
        }
        if not cells["recording"]:
            require(
                not cells["scoring"],
                f"{path}: the row of {''.join(cells['scoring'][:1])} has no recording. Fill it in.",
            )
            continue
        night = _night(path, cells, has_subjects=has_subjects)
        subject = people.setdefault(night.subject.casefold(), night.subject)
        if before := nights.get(night.recording):  # a further scorer
            require(
                before.subject == subject,
                f"{path} gives {night.recording.name} to both {before.subject} and {subject}. "
                "Keep one row.",
            )
            scorings = tuple(dict.fromkeys((*before.scorings, *night.scorings)))
            night = dataclasses.replace(before, scorings=scorings)
        nights[night.recording] = dataclasses.replace(night, subject=subject)
    require(nights, f"{path} names no recording. Fill in the column {columns['recording'][0]!r}.")
    return list(nights.values())


def _columns(path: Path, rows: list[dict[str, str]]) -> dict[str, list[str]]:
    """The headings that have each role. Only scorings and channels may have several."""
    columns = {}
    for role, names in _HEADINGS.items():
        found = [
            key
            for name in names
            for key in rows[0]
            if re.fullmatch(rf"{name}(?:{'|'.join(_ENDINGS)})(?:_?\d+)?", key)
        ]
        if role in ("recording", "scoring"):  # beside psg_path, recording_id is no file
            found = [key for key in found if any("." in row[key] for row in rows)] or found[:1]
        columns[role] = found if role in ("scoring", "channel") else found[:1]
    for key in rows[0] if not columns["scoring"] else ():
        require(
            key in columns["recording"] or not any(_SCORING_FILE.fullmatch(r[key]) for r in rows),
            f"{path}: the column {key!r} lists files, but its heading is unknown. "
            "Call it 'scoring' if it is that, or remove it.",
        )
    return columns


def _night(path: Path, cells: Mapping[str, list[str]], *, has_subjects: bool) -> NightFiles:
    def first(role: str) -> str | None:
        return next(iter(cells[role]), None)

    recording = _locate(path.parent, cells["recording"][0])
    unnamed = has_subjects and not cells["subject"]
    return NightFiles(
        name=first("name") or recording.stem,
        subject=first("subject") or os.path.relpath(recording.parent / recording.stem, path.parent),
        recording=recording,
        scorings=tuple(_locate(path.parent, cell) for cell in cells["scoring"]),
        channels=_split(cells["channel"]),
        unit=first("unit"),
        codes=first("codes"),
        problem=f"Its subject is blank in {path}. Fill it in." if unnamed else "",
    )


def _split(cells: Iterable[str]) -> tuple[str, ...]:
    names = (name.strip() for cell in cells for name in re.split("[,;|]", cell))
    return tuple(filter(None, names))


def _locate(folder: Path, cell: str) -> Path:
    """A path from the manifest's folder, with Windows's backslashes and its disregard of case."""
    path = Path(os.path.normpath(folder / os.path.expanduser(cell.replace("\\", "/"))))  # noqa: PTH111
    found = Path(path.anchor)
    try:
        for part in path.parts[1:]:
            if not (found / part).exists():
                (part,) = (p.name for p in found.iterdir() if p.name.casefold() == part.casefold())
            found /= part
    except (OSError, ValueError):
        return path
    return found


LAYOUT = Layout(find, "a CSV file with the column recording, and scoring and subject if known")
