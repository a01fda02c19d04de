"""What a night's picture shows, whether Matplotlib or a browser draws it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, UNSCORED, Flag, Hypnodensity, Hypnogram, Recording
from sleepjax.core.errors import require
from sleepjax.core.stages import main_fault
from sleepjax.evaluation.inputs import as_recording, scoring_for
from sleepjax.evaluation.lights import time_of_day_s
from sleepjax.io.exports.common import ScoringLike

_DEPTH_ORDER = ("W", "REM", "N1", "Light", "N2", "NREM", "Sleep", "N3", "Deep")
_TICK_STEPS_S = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200)
_MOST_TICKS = 11
_DAY_S = 86_400


def companions(
    night: Hypnodensity, recording: Any, scoring: ScoringLike
) -> tuple[Recording | None, Hypnogram | None]:
    """The recording that was staged and its scoring, read and fitted to ``night``, or None."""
    recording = None if recording is None else as_recording(recording)
    if scoring is not None:
        scoring = scoring_for(scoring, len(night), night.class_names, start_time(night, recording))
    return recording, scoring


def start_time(*sources: Hypnodensity | Recording | Hypnogram | None) -> datetime | None:
    """The first clock time that any of ``sources`` knows."""
    return next((own.start for own in sources if own is not None and own.start), None)


def clock(onset_s: float, start: datetime | None) -> str:
    """``HH:MM:SS`` on the clock, or from the beginning if ``start`` is unknown."""
    seconds = round(onset_s) if start is None else round(time_of_day_s(start) + onset_s) % _DAY_S
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def axis_title(start: datetime | None) -> str:
    return "Time from the start" if start is None else "Clock time"


def ticks(n_epochs: int, start: datetime | None) -> dict[float, str]:
    """Labels of round times, by their place in epochs from the beginning."""
    require(n_epochs, "There is no epoch to draw.")
    span = round(n_epochs * EPOCH_S)
    days = _DAY_S * (1 + span // (_MOST_TICKS * _DAY_S))
    step = next((step for step in _TICK_STEPS_S if span <= _MOST_TICKS * step), days)
    first = 0 if start is None else -time_of_day_s(start) % min(step, _DAY_S)
    shown = slice(None if step < 60 else -3)
    return {onset / EPOCH_S: clock(onset, start)[shown] for onset in range(first, span + 1, step)}


def rows(class_names: Sequence[str]) -> tuple[str, ...]:
    """The rows of a hypnogram from the top: sleep stages by depth, and other classes as given."""
    if set(class_names) <= set(_DEPTH_ORDER):
        return tuple(sorted(class_names, key=_DEPTH_ORDER.index))
    return tuple(class_names)


def depths(hypnogram: Hypnogram) -> tuple[tuple[str, ...], np.ndarray]:
    """The rows of a hypnogram from the top, and each epoch's row; NaN if it is unscored."""
    names = tuple(hypnogram.class_names)
    order = rows(names)
    return order, np.array([*map(order.index, names), np.nan])[hypnogram.stages]


def stacked(probabilities: np.ndarray) -> np.ndarray:
    """The upper edge of each class's band. Painted in order from the floor, they leave no seam."""
    return probabilities[:, ::-1].cumsum(-1)[:, ::-1]


def marks(hypnodensity: Hypnodensity, scoring: Hypnogram | None) -> dict[str, np.ndarray]:
    """Masks of the epochs that are flagged, doubtful or disputed, or where a scoring differs."""
    masks = {"flagged": hypnodensity.flags != 0, "doubtful": hypnodensity.doubtful}
    if hypnodensity.disagreement is not None:
        masks["disputed"] = hypnodensity.disputed
    if scoring is not None:
        compared = (scoring.stages != UNSCORED) & hypnodensity.has_stage
        masks["differs"] = compared & (scoring.stages != hypnodensity.hypnogram.stages)
    return masks


def faults(hypnodensity: Hypnodensity) -> dict[str, np.ndarray]:
    """A mask for each fault that occurs, with each epoch under the one that best explains it."""
    found = main_fault(hypnodensity.flags)
    return {str(flag.name).lower(): found == flag for flag in Flag if flag in found}
