"""Taking whatever stands for a recording or a scoring, and fitting it to what is beside it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, STAGE_NAMES, UNSCORED, Hypnodensity, Hypnogram, Recording
from sleepjax.core.errors import require
from sleepjax.core.stages import MERGED_STAGES, STAGES_OF
from sleepjax.io.exports.common import ScoringLike, as_hypnogram, stages_from_zero
from sleepjax.io.scoring.alignment import align


def as_recording(recording: Any) -> Recording:
    """A ``Recording`` as it is, and the best EEG channel of whatever else stands for one."""
    if isinstance(recording, Recording):
        return recording
    from sleepjax.io.recordings.read import read_recording

    return read_recording(recording)


def is_numbers(scoring: ScoringLike) -> bool:
    """Whether ``scoring`` is bare numbers, which name neither their classes nor their times."""
    if hasattr(scoring, "columns") or np.ma.isMaskedArray(scoring):
        return False
    is_sequence = isinstance(scoring, list | tuple | range) or hasattr(scoring, "__array__")
    try:
        return is_sequence and np.asarray(scoring).dtype.kind in "biuf"
    except ValueError:
        return False


def as_labels(y: ScoringLike, classes: int | Sequence[str], name: str = "y") -> np.ndarray:
    """The class index of each 30-s epoch as int64, or -1. Finer stages are merged.

    Numbers are taken to be indices already, and NaN to be unscored.
    """
    n = len(classes) if isinstance(classes, Sequence) else int(classes)
    if not is_numbers(y):
        night = _read(y, classes if isinstance(classes, Sequence) else ())
        if isinstance(classes, Sequence):
            night = night.merge_stages(tuple(classes))
        elif len(night.class_names) != n:
            require(
                n in MERGED_STAGES, f"{night.name} has {len(night.class_names)} classes, not {n}."
            )
            night = night.merge_stages(n)
        return stages_from_zero(night).astype(np.int64)
    labels = np.asarray(y)
    if labels.dtype.kind == "f":
        labels = np.where(np.isnan(labels), UNSCORED, labels)
    require(
        labels.ndim == 1 and np.isin(labels, range(UNSCORED, n)).all(),
        f"{name} must be a list of integers from -1 to {n - 1}.",
    )
    return labels.astype(np.int64)


def as_groups(y: ScoringLike) -> np.ndarray:
    """Labels for a measure that needs only to tell classes apart, however many there are."""
    if is_numbers(y):
        return np.nan_to_num(np.asarray(y), nan=UNSCORED)
    return stages_from_zero(as_hypnogram(y))


def _named(scoring: ScoringLike, beside: Sequence[str], name: str = "scoring") -> Hypnogram:
    """``scoring`` as a hypnogram, where what it is compared with has the classes ``beside``."""
    if not is_numbers(scoring):
        return _read(scoring, beside)
    names = tuple(beside)
    if names != STAGE_NAMES and set(names) <= set(STAGES_OF):
        require(
            (np.asarray(scoring) >= len(names)).any(),
            f"The numbers in {name} could be the five stages, or the classes {', '.join(names)}. "
            "Give the stages by name, or as Hypnogram(stages=..., class_names=...).",
        )
        names = STAGE_NAMES
    return Hypnogram(stages=as_labels(scoring, names, name), class_names=names, name=name)


def _on_epochs(
    scoring: Hypnogram, n_epochs: int, start: datetime | None, given: ScoringLike
) -> Hypnogram:
    """``scoring`` on a night's 30-s epochs: by time, unless it is a bare list that must fit them.

    ``given`` is what it was read from. A file or annotations have times, even without a clock.
    """
    start = start or scoring.start
    is_grid = (scoring.epoch_s, scoring.offset_s) == (EPOCH_S, 0)
    if is_grid and len(scoring) == n_epochs and scoring.start in (None, start):
        return scoring
    is_bare = isinstance(given, Hypnogram | Hypnodensity) or _is_list(given)
    require(
        not (is_grid and is_bare and scoring.start is None),
        f"{scoring.name} has {len(scoring)} epochs of {scoring.epoch_s:g} s and the prediction "
        f"{n_epochs} of {EPOCH_S:g} s. Align the scoring with the recording first.",
    )
    silence = np.zeros((round(n_epochs * EPOCH_S), 1))
    span = Recording(data=silence, sfreq=1, ch_names=("",), start=start, name="the prediction")
    stages = align(scoring, span)
    return Hypnogram(stages=stages, start=start, class_names=scoring.class_names, name=scoring.name)


def scoring_for(
    scoring: ScoringLike, n_epochs: int, class_names: Sequence[str], start: datetime | None = None
) -> Hypnogram:
    """``scoring`` on the epochs and in the classes of a prediction."""
    night = _on_epochs(_named(scoring, class_names), n_epochs, start, scoring)
    return night.merge_stages(tuple(class_names))


def paired(
    y: ScoringLike, predicted: ScoringLike, class_names: Sequence[str] | None
) -> tuple[Hypnogram, Hypnogram | Hypnodensity]:
    """A scoring and a prediction on the same epochs. Numbers are indices into ``class_names``."""
    sides = {"y": y, "predicted": predicted}
    read = {key: _read(own, class_names or ()) for key, own in sides.items() if not is_numbers(own)}
    beside = next((night.class_names for night in read.values()), STAGE_NAMES)
    for key in sides.keys() - read.keys():
        if class_names is None:
            read[key] = _named(sides[key], beside, key)
        else:
            names = tuple(class_names)
            read[key] = Hypnogram(stages=as_labels(sides[key], names, key), class_names=names)
    scored, found = read["y"], read["predicted"]
    found = replace(found, stages=stages_from_zero(found), epoch_s=EPOCH_S, offset_s=0.0)
    if is_numbers(y):
        require(len(scored) == len(found), f"Got {len(found)} predictions for {len(y)} epochs.")
    scored = _on_epochs(scored, len(found), found.start, y)
    return scored, predicted if isinstance(predicted, Hypnodensity) else found


def _is_list(scoring: ScoringLike) -> bool:
    return isinstance(scoring, list | tuple | range) or getattr(scoring, "ndim", 0) == 1


def _read(scoring: ScoringLike, names: Sequence[str]) -> Hypnogram:
    """Labels that are all among ``names`` need not be sleep stages."""
    places = {name: i for i, name in enumerate(names)} | {"unscored": UNSCORED}
    if names and _is_list(scoring) and all(isinstance(x, str) and x in places for x in scoring):
        stages = np.array([places[label] for label in scoring], int)
        return Hypnogram(stages=stages, class_names=tuple(names))
    return as_hypnogram(scoring)
