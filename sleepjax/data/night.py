"""Turning the files of one night into a store's rows."""

import dataclasses
import threading
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sleepjax.core import EPOCH_S, UNSCORED, InputError, InputSpec, Recording, SleepjaxWarning
from sleepjax.core.errors import require
from sleepjax.core.stages import STAGE_NAMES, merged_names, stage_merger
from sleepjax.data.cutting import sleep_span
from sleepjax.data.labels import read_labels
from sleepjax.data.preprocess import Preprocess, require_epochs
from sleepjax.data.quality import assess_features
from sleepjax.data.writer import NightArrays
from sleepjax.evaluation.consensus import soft_consensus
from sleepjax.evaluation.signal_quality import summarize_quality
from sleepjax.io.layouts.base import NightFiles
from sleepjax.io.layouts.npz import Epochs, read_epochs
from sleepjax.io.recordings.epochs import Epoched, cut_array
from sleepjax.io.recordings.parts import Joined, duration_s, join
from sleepjax.io.recordings.read import load_channels, open_source
from sleepjax.io.scoring.codes import Codes, stages_of, unknown_label
from sleepjax.io.scoring.read import legend_for, read_scoring

_WARNINGS = threading.Lock()
"""Held while warnings are caught, which only one thread at a time can do."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What :func:`~sleepjax.data.prepare.prepare` does to every night.

    Attributes
    ----------
    soft : bool
        Whether any night has several scorers, so that every night needs their consensus.
    """

    channels: tuple[str, ...] = ()
    unit: str | None = None
    codes: Mapping[str, int] = dataclasses.field(default_factory=dict)
    preprocess: Preprocess = dataclasses.field(default_factory=Preprocess)
    trim_wake_min: float | None = None
    drop_last: int = 0
    soft: bool = False
    epoch_length_s: float | None = None
    times: Literal["onsets", "ends"] | None = None
    encoding: str | None = None
    classes: int | None = None

    @property
    def scoring_options(self) -> dict[str, Any]:
        """The keywords of ``read_scoring`` that settle what a file leaves open."""
        return {
            "epoch_length_s": self.epoch_length_s,
            "times": self.times,
            "encoding": self.encoding,
        }

    @property
    def class_names(self) -> tuple[str, ...]:
        return merged_names(self.classes or len(STAGE_NAMES))


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    """One night's rows, what they are, and the ``doubts`` that its user should be warned of."""

    arrays: NightArrays
    spec: InputSpec
    doubts: tuple[str, ...] = ()
    simulated: bool = False
    units: tuple[str, ...] = ()


def prepare_night(files: NightFiles, settings: Settings) -> Prepared:
    """Read, align and preprocess one night. It is safe to run in several threads."""
    require(not files.problem, files.problem)
    is_epochs = files.recording.suffix.lower() == ".npz"
    night = (_from_epochs if is_epochs else _from_recording)(files, settings)
    spec = dataclasses.replace(night.spec, class_names=settings.class_names)
    return dataclasses.replace(night, spec=spec)


def _from_recording(files: NightFiles, settings: Settings) -> Prepared:
    codes = files.codes or settings.codes or files.usual_codes
    joined = open_night(files, codes, settings)
    source = joined.source
    channels, unit = files.channels or settings.channels, files.unit or settings.unit
    recording = load_channels(source, channels, unit)
    require_epochs(recording)
    with _WARNINGS, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SleepjaxWarning)
        labels = read_labels(
            files,
            recording,
            codes,
            annotated=source.annotated,
            classes=settings.classes,
            **settings.scoring_options,
        )
    doubts = [*source.damage, *(str(w.message) for w in caught if w.category is SleepjaxWarning)]
    pages, y = labels.pages, labels.y
    keep = _kept(files, settings, y, pages.page_s)
    x, flags = pages.cut(recording, keep, settings.preprocess)
    notes = [note for note in (*recording.notes, labels.note) if note and note not in doubts]
    if pages.begin_s or pages.page_s != EPOCH_S:
        notes.append(
            f"Epochs follow the scorer's {pages.page_s:g}-s pages from {pages.begin_s:g} s."
        )
    index = np.arange(keep.start, keep.stop)
    for start_s, stop_s in joined.breaks:  # the pages that lie between two files have no row
        onsets_s = pages.begin_s + index * pages.page_s
        rows = (onsets_s < start_s - 1) | (onsets_s + pages.page_s > stop_s + 1)
        x, flags, index = x[rows], flags[rows], index[rows]
    arrays = NightArrays(
        name=files.name,
        subject=files.subject,
        x=x,
        y=y[index],
        flags=flags,
        epoch_index=index,
        annotations=_soft(pages.stages[:, index], settings),
        notes=tuple(notes),
    )
    prepared = _of_waveforms(arrays, recording, settings, doubts)
    return dataclasses.replace(prepared, simulated=source.simulated)


def _soft(stages: np.ndarray, settings: Settings) -> dict[str, np.ndarray]:
    return {"soft": soft_consensus(stages, len(settings.class_names))} if settings.soft else {}


def open_night(files: NightFiles, codes: Codes, settings: Settings) -> Joined:
    """The night's signals. Breaks between its files are closed if the scorer's program did so."""
    parts = [open_source(file) for file in (files.recording, *files.parts)]
    if not files.parts:
        return Joined(parts[0], ())
    joined = join(parts)
    paused_s = sum(stop - start for start, stop in joined.breaks)
    if paused_s < EPOCH_S / 2 or not files.scoring_files:
        return joined
    with _WARNINGS, warnings.catch_warnings():
        warnings.simplefilter("ignore", SleepjaxWarning)  # they come when it is read again
        try:
            scoring = read_scoring(
                files.scoring_files[0],
                codes=codes,
                classes=settings.classes,
                **settings.scoring_options,
            )
        except InputError:
            return joined
    # What the scoring has beyond the recorded time: nothing if it skips the breaks, else them.
    beyond_s = scoring.offset_s + len(scoring) * scoring.epoch_s - sum(map(duration_s, parts))
    if scoring.timing == "clock" or abs(beyond_s - paused_s) <= min(abs(beyond_s), EPOCH_S):
        return joined
    skips = abs(beyond_s) < min(EPOCH_S * len(parts), paused_s / 2)
    joined = join(parts, keep_breaks=not skips)
    doubt = (
        f"The files of {files.name} have {paused_s:g} s between them, and {scoring.name} "
        + (
            "is as long as the files alone. It was taken to skip that time."
            if skips
            else "fits their length neither with nor without. It was taken to count that time."
        )
        + " If that is wrong, give each file its own scoring."
    )
    source = dataclasses.replace(joined.source, damage=(*joined.source.damage, doubt))
    return Joined(source, joined.breaks)


def _kept(files: NightFiles, settings: Settings, y: np.ndarray, page_s: float) -> slice:
    """The pages that remain after ``drop_last`` and the trimming of wake."""
    stop = len(y) - settings.drop_last
    require(
        stop > 0,
        f"{files.recording} has {len(y)} whole epochs on its scorer's grid, and none would be "
        "left. Give a longer recording, or a smaller --drop-last.",
    )
    minutes = files.trim_wake_min if settings.trim_wake_min is None else settings.trim_wake_min
    if minutes is None or minutes == np.inf:
        return slice(0, stop)
    return sleep_span(y[:stop], round(min(minutes * 60 / page_s, stop)))


def _from_epochs(files: NightFiles, settings: Settings) -> Prepared:
    epochs = read_epochs(files.recording)
    y = _stages(files, epochs, settings)
    keep = _kept(files, settings, y, EPOCH_S)
    x, index = epochs.x[keep], epochs.epoch_index[keep]
    arrays = NightArrays(
        name=files.name,
        subject=files.subject,
        x=x,
        y=y[keep],
        epoch_index=index,
        annotations=_soft(y[None, keep], settings),
    )
    if epochs.feature_names:
        return of_features(arrays, epochs.feature_names)
    name, channels = str(files.recording), files.channels or settings.channels
    cut = cut_array(x, x.shape[1] / EPOCH_S, epochs.ch_names, name)
    if (
        epochs.ch_names is None
        and len(channels) == x.shape[2]
        and not set(channels) & set(cut.labels)
    ):
        cut = cut_array(x, x.shape[1] / EPOCH_S, channels, name)
    unit = files.unit or settings.unit or epochs.unit
    return of_epochs(arrays, cut, channels or cut.labels, unit, settings)


def of_features(arrays: NightArrays, names: tuple[str, ...]) -> Prepared:
    """A night of feature vectors. What is not finite is flagged, and replaced by the median."""
    x, flags = arrays.x, assess_features(arrays.x, names)
    if not np.isfinite(x).all():
        usual = np.median(x[flags == 0], 0) if (flags == 0).any() else 0
        x = np.where(np.isfinite(x), x, usual)
    spec = InputSpec(feature_names=names)
    return Prepared(arrays=dataclasses.replace(arrays, x=x, flags=flags), spec=spec)


def of_epochs(
    arrays: NightArrays, cut: Epoched, channels: Sequence[str], unit: str | None, settings: Settings
) -> Prepared:
    """Put ``cut`` back in time, with one missing epoch for each gap, and treat that as a night."""
    assert arrays.epoch_index is not None
    rows = np.r_[0, np.cumsum(np.minimum(np.diff(arrays.epoch_index), 2))]
    recording = load_channels(cut.source(rows, int(rows[-1]) + 1), channels, unit)
    x, flags = settings.preprocess.apply(recording)
    arrays = dataclasses.replace(arrays, x=x[rows], flags=flags[rows], notes=recording.notes)
    return _of_waveforms(arrays, recording, settings, [])


def _stages(files: NightFiles, epochs: Epochs, settings: Settings) -> np.ndarray:
    """A file's ``y``: our own numbers or stage names, unless codes say otherwise."""
    if epochs.y is None:
        return np.full(len(epochs.x), UNSCORED, np.int8)
    codes = files.codes or settings.codes
    if settings.classes and not codes:  # Bare numbers may count the merged classes.
        return read_scoring(epochs.y, classes=settings.classes).stages
    legend = legend_for(codes or "dreem", settings.classes)
    values = epochs.y
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), "unscored", values.astype(str))
    require(values.dtype.kind in "iuUS", f"{files.recording}: y must hold integers or stage names.")
    if values.dtype.kind == "S":
        values = np.char.decode(values, "latin-1")
    labels, rows = np.unique(values.astype(str), return_inverse=True)
    stages = stages_of(labels.tolist(), legend)
    for label in labels.tolist():
        if label not in stages:
            raise unknown_label(f"{files.recording}, y", label, legend)
    five = np.array([stages[label] for label in labels.tolist()], np.int8)[rows]
    return stage_merger(STAGE_NAMES, settings.classes, str(files.recording)).labels(five)


def _of_waveforms(
    arrays: NightArrays, recording: Recording, settings: Settings, doubts: list[str]
) -> Prepared:
    spec = settings.preprocess.at_rate_of(recording.sfreq).spec(
        settings.channels or recording.ch_names
    )
    if recording.sfreq < 0.7 * spec.sfreq:
        doubts.append(
            f"Nights recorded at {recording.sfreq:g} Hz hold nothing above "
            f"{recording.sfreq / 2:g} Hz, although they are stored at {spec.sfreq:g} Hz. "
            f"Consider --sfreq {recording.sfreq:g}."
        )
    assert arrays.flags is not None
    if (quality := summarize_quality(arrays.flags)).grade == "unusable":
        doubts.append(
            f"{recording.name} is mostly flat, clipped, missing or noisy. {quality.verdict}"
        )
    told = tuple(dict.fromkeys(doubts))
    return Prepared(arrays=arrays, spec=spec, doubts=told, units=recording.units)
