"""Finding the nights that a study names, and reading each with its scoring."""

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleepjax.core import UNSCORED, Hypnogram, InputError, Recording
from sleepjax.core.errors import require, warn
from sleepjax.data.labels import read_labels
from sleepjax.data.night import Settings, open_night
from sleepjax.io.layouts.base import NightFiles
from sleepjax.io.layouts.find import find_nights
from sleepjax.io.layouts.manifest import is_table
from sleepjax.io.recordings.memory import is_path
from sleepjax.io.recordings.read import load_channels, open_source
from sleepjax.io.recordings.text.samples import SUFFIXES as TEXT
from sleepjax.io.scoring.alignment import on_epochs
from sleepjax.io.scoring.memory import for_recording
from sleepjax.io.scoring.read import read_scoring
from sleepjax.stager.records import result_finder
from sleepjax.stager.scorings import aligned, are_stages, merged_classes, read_for_classes

if TYPE_CHECKING:
    from sleepjax.stager.staging import Stager


@dataclass(frozen=True, eq=False)
class Entry:
    """One night of a study.

    Attributes
    ----------
    path : Path
        Its recording's path as the user would write it, or a name for one in memory.
    found : bool
        Whether it was found in a folder or a manifest.
    held, scoring
        Its recording and its scoring, if they are in memory and not among its ``files``.
    reading : mapping
        The ``sfreq`` and ``ch_names`` that the user gave.
    """

    path: Path
    files: NightFiles
    found: bool = False
    held: Any = None
    scoring: Hypnogram | None = None
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def digest(self) -> str:
        """A hash of all that is in memory, which has no size and date to tell a change by."""
        digest = hashlib.sha256(repr(self.reading).encode())
        if self.scoring is not None:
            digest.update(repr({**vars(self.scoring), "stages": self.scoring.labels}).encode())
        if self.held is not None:
            with contextlib.suppress(InputError):  # The night fails when it is read.
                source = open_source(self.held, **self.reading)
                for signal in source.signals:
                    about = source.start, signal.label, signal.sfreq, signal.unit, signal.bad
                    digest.update(repr(about).encode() + signal.load().tobytes())
        is_on_disk = self.held is None and self.scoring is None and not self.reading
        return "" if is_on_disk else digest.hexdigest()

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
    sources: Sequence[Any],
    scorings: Sequence[Any],
    layout: str | None,
    how: Mapping[str, Any],
    reading: Mapping[str, Any],
) -> list[Entry]:
    """Each night once, in the order of ``sources``. A bad source among several is a bad night.

    ``how`` has the keywords of ``read_scoring``, and ``reading`` those of ``read_recording``.
    """
    entries: dict[Path, Entry] = {}
    given = scorings or [None] * len(sources)
    for source, path, scoring in zip(sources, _names(sources), given, strict=True):
        own = NightFiles(name=path.stem, subject="", recording=path.expanduser())
        if not (is_path(source) and lists_nights(path)):
            entry = Entry(path, own, held=None if is_path(source) else source, reading=reading)
            if is_path(scoring):
                files = dataclasses.replace(own, scorings=(Path(scoring),))
                entry = dataclasses.replace(entry, files=files)
            elif scoring is not None:
                pages = read_scoring(for_recording(scoring, source), **how)
                entry = dataclasses.replace(entry, scoring=pages)
            found = [entry]
        else:
            require(
                scoring is None,
                f"The nights of {source} are paired with their scoring by name, or by a manifest's "
                "column. Leave out --scoring.",
            )
            require(not reading, f"sfreq and ch_names describe an array, and not {source}.")
            try:
                found = _listed(path, layout, how["encoding"])
            except InputError as error:
                if len(sources) == 1:
                    raise
                found = [Entry(path, dataclasses.replace(own, problem=str(error)))]
        entries |= {entry.files.recording.absolute(): entry for entry in found}
    return list(entries.values())


def read_entry(
    entry: Entry, stager: "Stager", settings: Settings, class_names: Sequence[str]
) -> tuple[Recording, Hypnogram | None]:
    """The channels to stage, and any scoring on their epochs.

    A scoring that was found but cannot be read costs the night only its agreement.
    """
    files = entry.files
    require(not files.problem, files.problem)
    require(
        entry.held is not None or files.recording.suffix.lower() != ".npz",
        f"{entry.path} holds prepared epochs. Use sleepjax prepare, and then adapt or evaluate.",
    )
    codes = files.codes or settings.codes or files.usual_codes
    unit = files.unit or settings.unit
    given = files.recording if entry.held is None else entry.held
    night = stager.read(given, files.channels or settings.channels, unit=unit, **entry.reading)
    how = settings.scoring_options
    if not entry.found:
        night = dataclasses.replace(night, name=entry.path.name)
        pages = (
            read_for_classes(files.scorings[0], class_names, codes=codes, **how)
            if files.scorings
            else entry.scoring
        )
        return night, None if pages is None else aligned(pages, night)

    is_annotated = False
    if files.parts or files.recording.suffix.lower() not in TEXT:  # Text is slow to open again.
        source = open_night(files, codes, settings).source
        is_annotated = source.annotated
        if files.parts:
            night = load_channels(source, night.ch_names, unit)
            for damage in source.damage:
                warn(damage)
    if not are_stages(class_names):
        return night, None
    classes = merged_classes(class_names)
    try:
        labels = read_labels(files, night, codes, annotated=is_annotated, classes=classes, **how)
    except InputError as error:
        warn(f"Staged without its scoring: {error}")
        return night, None
    if (labels.y == UNSCORED).all():
        return night, None
    scored = Hypnogram(stages=labels.y, epoch_s=labels.pages.page_s, class_names=tuple(class_names))
    stages = on_epochs(scored, labels.pages.begin_s, night.n_epochs)
    name = ", ".join(file.name for file in files.scoring_files or [files.recording])
    night = dataclasses.replace(night, notes=(*night.notes, *filter(None, [labels.note])))
    return night, Hypnogram(
        stages=stages, start=night.start, class_names=tuple(class_names), name=name
    )


def _names(sources: Sequence[Any]) -> list[Path]:
    """Each path, or for a recording in memory the name of its file if it has one of its own."""

    def name(source: Any) -> Path:
        if is_path(source):
            return Path(source)
        own = (
            source.name
            if isinstance(source, Recording)
            else next(iter(getattr(source, "filenames", ())), None)
        )
        return Path(Path(own).name if own and Path(own).suffix else "night")

    paths = [name(source) for source in sources]
    return [
        path if is_path(source) or paths.count(path) == 1 else path.with_stem(f"{path.stem}-{i}")
        for i, (source, path) in enumerate(zip(sources, paths, strict=True), 1)
    ]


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
