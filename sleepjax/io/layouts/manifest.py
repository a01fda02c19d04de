"""A table that lists the nights, for cohorts that no other layout fits."""

import dataclasses
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from sleepjax.core.errors import require
from sleepjax.io.layouts.base import Layout, NightFiles, canonical
from sleepjax.io.layouts.people import person_key
from sleepjax.io.recordings.text.samples import holds_samples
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
    "lights_off": ("lights_off", "lightsoff", "lights_out"),
    "lights_on": ("lights_on", "lightson"),
}
"""Each column and its other names, best first. They may end in ``_path``, ``_id`` or a number."""

_ENDINGS = ("", "_path", "_file", "_filename", "_name", "_id")
_BLANK = ("", "n/a", "na", "nan", "none")
_SCORING_FILE = re.compile(r"(?i).+\.(?:edf|[xr]ml|txt|[ct]sv|json|xlsx|e?annot|hyp(?:no)?|vis)")


def find(source: Path, files: list[Path], encoding: str | None = None) -> list[NightFiles]:
    """Read the table that is the source, or the folder's own ``manifest.csv``."""
    if source.is_dir():
        own = [f for f in files if f.parent == source and f.name.lower() == "manifest.csv"]
        return _read(own[0], encoding) if own else []
    return _read(source, encoding) if is_table(source) else []


def is_table(file: Path) -> bool:
    """Whether a file is taken for a manifest, and not for a recording."""
    return file.suffix.lower() in SUFFIXES and not holds_samples(file)


def _read(path: Path, encoding: str | None) -> list[NightFiles]:
    known = [name + end for name in _HEADINGS["recording"] for end in _ENDINGS]
    rows = [row for row in read_table(path, known, encoding) if "".join(row.values()) != "```"]
    require(rows, f"{path} lists no nights. Put one on each row under the header.")
    columns = _columns(path, rows)
    has_subjects = any(row[key] for row in rows for key in columns["subject"])
    blank = f"{path} leaves every subject blank, so each night counts as a person. Fill them in."
    doubt = blank if columns["subject"] and not has_subjects else ""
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
        subject = people.setdefault(person_key(night.subject), night.subject)
        if before := nights.get(night.recording):  # a further scorer
            require(
                before.subject == subject,
                f"{path} gives {night.recording.name} to both {before.subject} and {subject}. "
                "Keep one row.",
            )
            scorings = tuple(dict.fromkeys((*before.scorings, *night.scorings)))
            night = dataclasses.replace(before, scorings=scorings)
        nights[night.recording] = dataclasses.replace(night, subject=subject, doubt=doubt)
    require(nights, f"{path} names no recording. Fill in the column {columns['recording'][0]!r}.")
    for key, subject in people.items():
        begins = person_key(re.split("[\t\n]", subject)[0])
        require(
            begins == key or begins not in people,
            f"{path}: the subject {subject!r} runs on after a tab or a line break. Remove the "
            f"rest if it is {people.get(begins)!r}, or else the break.",
        )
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
        lights_off=first("lights_off"),
        lights_on=first("lights_on"),
        problem=f"Its subject is blank in {path}. Fill it in." if unnamed else "",
    )


def _split(cells: Iterable[str]) -> tuple[str, ...]:
    names = (name.strip() for cell in cells for name in re.split("[,;|]", cell))
    return tuple(filter(None, names))


def _locate(folder: Path, cell: str) -> Path:
    """A path from the manifest's folder, whatever its slashes, case and Unicode form."""
    path = Path(os.path.normpath(folder / os.path.expanduser(cell.replace("\\", "/"))))  # noqa: PTH111
    found = Path(path.anchor)
    try:
        for part in path.parts[1:]:
            if not (found / part).exists():
                (part,) = (p.name for p in found.iterdir() if canonical(p.name) == canonical(part))
            found /= part
    except (OSError, ValueError):
        return path
    return found


LAYOUT = Layout(find, "a CSV file with the column recording, and scoring and subject if known")
