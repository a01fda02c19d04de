"""Reading a night's scorings, and making one label a page of them."""

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sleepjax.core import EPOCH_S, UNSCORED, Hypnogram, InputError, Recording
from sleepjax.core.errors import warn
from sleepjax.core.stages import Classes
from sleepjax.data.cutting import Pages
from sleepjax.evaluation.consensus import majority
from sleepjax.io.layouts.base import NightFiles
from sleepjax.io.scoring.codes import Codes
from sleepjax.io.scoring.events import NoStagesError
from sleepjax.io.scoring.read import read_scoring

_SAME_NIGHT = 0.6
"""Scorers of one night agree with its consensus on more than this share of epochs."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Labels:
    """Each scorer's ``pages``, the stage ``y`` of each page, and a ``note`` of what was chosen."""

    pages: Pages
    y: np.ndarray
    note: str = ""


def read_labels(
    files: NightFiles,
    recording: Recording,
    codes: Codes,
    *,
    annotated: bool,
    epoch_length_s: float | None = None,
    times: Literal["onsets", "ends"] | None = None,
    encoding: str | None = None,
    classes: Classes = None,
) -> Labels:
    """Align a night's scorings, or else the one that an ``annotated`` recording holds itself.

    ``codes`` and the last four arguments are those of ``read_scoring``.
    """
    how: dict[str, Any] = {"epoch_length_s": epoch_length_s, "times": times, "encoding": encoding}
    read: Callable[[Path], Hypnogram] = partial(read_scoring, codes=codes, classes=classes, **how)
    scorings, note = _of_scorers(files.scorings, read), ""
    if files.candidates:
        scorings, note = _first_with_stages(files.candidates, read)
    is_dreem = files.recording.suffix.lower() in (".h5", ".hdf5")
    own = []
    if annotated and (is_dreem or not scorings):
        with contextlib.suppress(NoStagesError):
            own = [read(files.recording)]
    if own and len(scorings) > 1:
        placed = [found for scoring in scorings if (found := _placed(scoring, own[0]))]
        pages = Pages.of(recording, [*own, *placed])
        voters = pages.stages[1:] if placed else pages.stages
        return Labels(pages=dataclasses.replace(pages, stages=voters), y=pages.stages[0])
    if not (scorings or own) and note:
        warn(note)
    pages = Pages.of(recording, scorings or own)
    return Labels(pages=pages, y=majority(pages.stages), note=note if scorings else "")


def _of_scorers(paths: tuple[Path, ...], read: Callable[[Path], Hypnogram]) -> list[Hypnogram]:
    """The foremost scorer's file must be readable; a night is not lost for another's."""
    scorings = [read(path) for path in paths[:1]]
    for path in paths[1:]:
        try:
            scorings.append(read(path))
        except InputError as error:
            warn(f"A scorer was left out: {error}")
    return scorings


def _first_with_stages(
    paths: tuple[Path, ...], read: Callable[[Path], Hypnogram]
) -> tuple[list[Hypnogram], str]:
    """The scoring and, if there was a choice, which it is; or none, and why."""
    reasons = []
    for i, path in enumerate(paths):
        try:
            scoring = read(path)
        except NoStagesError as error:
            reasons.append(str(error))
            continue
        others = ", ".join(other.name for other in paths[i + 1 :])
        return [scoring], f"Read the scoring from {path.name}, not {others}." if others else ""
    return [], f"Taken as unscored: {reasons[0]}"


def _placed(scoring: Hypnogram, consensus: Hypnogram) -> Hypnogram | None:
    """A scorer's list, moved to where it agrees with the consensus that came with the signal.

    DOD's lists carry no times, and many are longer or shorter than their night.
    """
    n, reach = len(consensus), abs(len(scoring) - len(consensus))
    if not reach:
        return scoring
    padded = np.pad(scoring.stages, (reach, 2 * reach), constant_values=UNSCORED)
    shifts = sorted(range(-reach, reach + 1), key=abs)
    scored = consensus.stages != UNSCORED

    def agreed(shift: int) -> int:
        return int(np.sum((padded[reach + shift :][:n] == consensus.stages) & scored))

    shift = max(shifts, key=agreed)
    stages = padded[reach + shift :][:n]
    lengths = f"{scoring.name} has {len(scoring)} epochs and {consensus.name} has {n}"
    if agreed(shift) < _SAME_NIGHT * np.count_nonzero(scored & (stages != UNSCORED)):
        warn(f"{lengths}, and they agree at no offset. That scorer was left out.")
        return None
    warn(
        f"{lengths}. The scorer's list was moved by {-shift * EPOCH_S:g} s, where they agree best."
    )
    return dataclasses.replace(scoring, stages=stages)
