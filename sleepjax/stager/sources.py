"""Finding the nights that a study names, and reading each with its scoring."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sleepjax.core import STAGE_NAMES, UNSCORED, Hypnogram, InputError, Recording
from sleepjax.core.errors import require, warn
from sleepjax.data.labels import read_labels
from sleepjax.data.night import Settings, open_night
from sleepjax.io.layouts.base import NightFiles
from sleepjax.io.layouts.find import find_nights
from sleepjax.io.layouts.manifest import is_table
from sleepjax.io.recordings.read import load_channels
from sleepjax.io.recordings.text.samples import SUFFIXES as TEXT
from sleepjax.io.scoring.alignment import align, on_epochs
from sleepjax.io.scoring.read import read_scoring
from sleepjax.stager.records import result_finder

if TYPE_CHECKING:
    from sleepjax.stager.staging import Stager


@dataclass(frozen=True)
class Entry:
    """A night's ``files``, its recording's ``path`` as the user would write it, and whether it
    was ``found`` in a folder or a manifest."""

    path: Path
    files: NightFiles
    found: bool = False

    @property
    def inputs(self) -> tuple[Path, ...]:
        return self.files.recording, *self.files.parts, *self.files.scoring_files


def lists_nights(source: Path) -> bool:
    """Whether ``source`` is a folder or a manifest, and not one recording."""
    source = source.expanduser()
    if os.path.isdir(source):  # noqa: PTH112
        return source.suffix.lower() not in (".mff", ".ds")
    return os.path.isfile(source) and is_table(source)  # noqa: PTH113


def find_entries(
    sources: Sequence[Path], scorings: Sequence[Path], layout: str | None, encoding: str | None
) -> list[Entry]:
    """Each night once, in the order of ``sources``. A bad source among several is a bad night."""
    entries: dict[Path, Entry] = {}
    given: Sequence[Path | None] = scorings if scorings else [None] * len(sources)
    for source, scoring in zip(sources, given, strict=True):
        own = NightFiles(name=source.stem, subject="", recording=source.expanduser())
        if not lists_nights(source):
            found = [
                Entry(source, dataclasses.replace(own, scorings=(scoring,) if scoring else ()))
            ]
        else:
            require(
                not scoring,
                f"The nights of {source} are paired with their scoring by name, or by a manifest's "
                "column. Leave out --scoring.",
            )
            try:
                found = _listed(source, layout, encoding)
            except InputError as error:
                if len(sources) == 1:
                    raise
                found = [Entry(source, dataclasses.replace(own, problem=str(error)))]
        entries |= {entry.files.recording.absolute(): entry for entry in found}
    return list(entries.values())


def read_entry(
    entry: Entry, stager: "Stager", settings: Settings
) -> tuple[Recording, Hypnogram | None]:
    """The channels to stage, and any scoring on their epochs.

    A scoring that was found but cannot be read costs the night only its agreement.
    """
    files = entry.files
    require(not files.problem, files.problem)
    require(
        files.recording.suffix.lower() != ".npz",
        f"{entry.path} holds prepared epochs. Use sleepjax prepare, and then adapt or evaluate.",
    )
    codes = files.codes or settings.codes or files.usual_codes
    unit = files.unit or settings.unit
    night = stager.read(files.recording, files.channels or settings.channels, unit=unit)
    how = settings.scoring_options
    if not entry.found:
        if not files.scorings:
            return night, None
        pages = read_scoring(files.scorings[0], codes=codes, **how)
        stages, name = align(pages, night), Path(pages.name).name
        names = pages.class_names
        return night, Hypnogram(stages=stages, start=night.start, class_names=names, name=name)

    is_annotated = False
    if files.parts or files.recording.suffix.lower() not in TEXT:  # Text is slow to open again.
        source = open_night(files, codes, settings).source
        is_annotated = source.annotated
        if files.parts:
            night = load_channels(source, night.ch_names, unit)
            for damage in source.damage:
                warn(damage)
    if stager.model.spec.class_names != STAGE_NAMES:
        return night, None
    try:
        labels = read_labels(files, night, codes, annotated=is_annotated, **how)
    except InputError as error:
        warn(f"Staged without its scoring: {error}")
        return night, None
    if (labels.y == UNSCORED).all():
        return night, None
    scored = Hypnogram(stages=labels.y, epoch_s=labels.pages.page_s)
    stages = on_epochs(scored, labels.pages.begin_s, night.n_epochs)
    name = ", ".join(file.name for file in files.scoring_files or [files.recording])
    night = dataclasses.replace(night, notes=(*night.notes, *filter(None, [labels.note])))
    return night, Hypnogram(stages=stages, start=night.start, name=name)


def _listed(source: Path, layout: str | None, encoding: str | None) -> list[Entry]:
    layout, nights = find_nights(source, layout, encoding=encoding, ignore=result_finder())
    typed = source if source.expanduser().is_dir() else source.parent
    root = os.path.abspath(typed.expanduser())  # noqa: PTH100
    return [
        Entry(
            typed / file.relative_to(root) if file.is_relative_to(root) else file,
            # A manifest's one problem is a blank subject, and staging needs none.
            dataclasses.replace(night, problem="") if layout == "manifest" else night,
            found=True,
        )
        for night in nights
        for file in [night.recording]
    ]
