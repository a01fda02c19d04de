"""Placing a scoring on a recording's epochs, by time."""

from typing import Any

import numpy as np

from sleepjax.core.errors import InputError, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.recording import Recording
from sleepjax.core.stages import EPOCH_S, UNSCORED
from sleepjax.io.recordings.read import read_recording
from sleepjax.io.scoring.clock import DAY_S, has_date, known_start
from sleepjax.io.scoring.memory import for_recording
from sleepjax.io.scoring.read import read_scoring


def align(hypnogram: Any, recording: Any) -> np.ndarray:
    """The stage of each of a recording's epochs.

    An epoch takes the stage that covers most of it, so the scoring may start at any time and have
    pages of any length. Clock times are compared where both have them. Lengths that disagree give
    a warning with both, and a scoring that lies wholly outside the recording is refused.

    Parameters
    ----------
    hypnogram : Hypnogram or other scoring
        The scorer's stages, as anything that :func:`~sleepjax.read_scoring` takes.
    recording : Recording or other recording
        The night, as anything that :func:`~sleepjax.read_recording` takes; an array as
        ``(array, rate)``. Only its start and its length matter.

    Returns
    -------
    ndarray of int8, shape (recording.n_epochs,)
        Indices into ``hypnogram.class_names``; -1 is unscored.
    """
    hypnogram = read_scoring(for_recording(hypnogram, recording))
    recording = recording if isinstance(recording, Recording) else read_recording(recording)
    return on_epochs(hypnogram, first_onset_s(hypnogram, recording), recording.n_epochs)


def first_onset_s(hypnogram: Hypnogram, recording: Recording) -> float:
    """Seconds from the first sample to the first page, checked as :func:`align` describes."""
    begin = hypnogram.offset_s + _shift(hypnogram, recording)
    _compare_lengths(hypnogram, recording, begin)
    return begin


def on_epochs(hypnogram: Hypnogram, begin_s: float, n_epochs: int) -> np.ndarray:
    """Stages of ``n_epochs`` epochs from time 0, when the first page starts at ``begin_s``."""
    pages = hypnogram.epoch_s * np.arange(len(hypnogram) + 1) + begin_s
    edges = EPOCH_S * np.arange(n_epochs + 1)
    seconds = np.zeros((n_epochs, len(hypnogram.class_names) + 1))
    for stage in range(len(hypnogram.class_names)):
        elapsed = np.r_[0, np.cumsum(hypnogram.stages == stage)] * hypnogram.epoch_s
        seconds[:, stage] = np.diff(np.interp(edges, pages, elapsed))
    seconds[:, UNSCORED] = EPOCH_S - seconds.sum(1)
    # A tie goes to the page that starts within the epoch's first half, or at its middle.
    padded = np.r_[UNSCORED, hypnogram.stages, UNSCORED]
    middle = padded[np.searchsorted(pages, edges[:-1] + EPOCH_S / 2, side="right")]
    seconds[np.arange(n_epochs), middle] += 1e-3
    stages = seconds.argmax(1)
    return np.where(stages == len(hypnogram.class_names), UNSCORED, stages).astype(np.int8)


def _shift(hypnogram: Hypnogram, recording: Recording) -> float:
    """Seconds from the recording's first sample to the time from which the onsets count."""
    scored, recorded = known_start(hypnogram.start), known_start(recording.start)
    if hypnogram.timing == "clock" and hypnogram.start:
        scored = hypnogram.start.replace(tzinfo=None)
    if scored is None or recorded is None:
        if hypnogram.timing == "clock" and scored and (scored.hour or scored.minute):
            warn(
                f"{hypnogram.name} gives clock times, but {recording.name} has no start time. "
                f"The recording is taken to start with the scoring, at {scored:%H:%M:%S}."
            )
        return 0.0
    exact = (scored - recorded).total_seconds()
    dated = has_date(scored) and has_date(recorded)
    form = "%Y-%m-%d %H:%M:%S" if dated else "%H:%M:%S"
    starts = f"{hypnogram.name} starts at {scored:{form}} and {recording.name} at {recorded:{form}}"
    nearest = (exact + DAY_S / 2) % DAY_S - DAY_S / 2
    if hypnogram.timing == "recording":
        if abs(nearest) >= EPOCH_S / 2:
            warn(f"{starts}. The onsets were counted from the start of the recording.")
        return 0.0
    if dated and abs(exact - nearest) < 1 and _overlap(hypnogram, recording, exact) > 0:
        return exact
    days = [exact] * dated + [nearest, nearest + DAY_S, nearest - DAY_S]
    shift = max(days, key=lambda shift: round(_overlap(hypnogram, recording, shift)))
    if _overlap(hypnogram, recording, shift) > 0:
        if dated and shift != exact:
            warn(f"{starts}. They were aligned by time of day; check that they are one night.")
        return shift
    if hypnogram.timing == "clock":
        raise InputError(f"{starts}, so they do not overlap. Check that they are one night.")
    warn(f"{starts}, so they do not overlap. The onsets were counted from the recording's start.")
    return 0.0


def _scored_span(hypnogram: Hypnogram) -> tuple[float, float]:
    """Seconds from the first page's onset to the start and the end of the scored pages."""
    scored = np.flatnonzero(hypnogram.stages != UNSCORED)
    first, last = (scored[0], scored[-1] + 1) if len(scored) else (0, len(hypnogram))
    return float(first * hypnogram.epoch_s), float(last * hypnogram.epoch_s)


def _overlap(hypnogram: Hypnogram, recording: Recording, shift: float) -> float:
    first, last = (shift + hypnogram.offset_s + time for time in _scored_span(hypnogram))
    return min(last, recording.duration_s) - max(first, 0.0)


def _compare_lengths(hypnogram: Hypnogram, recording: Recording, begin: float) -> None:
    first, last = (begin + time for time in _scored_span(hypnogram))
    page, duration = hypnogram.epoch_s, recording.duration_s
    lengths = (
        f"{hypnogram.name} has {len(hypnogram)} epochs ({len(hypnogram) * page:.0f} s"
        f"{f', from {begin:.0f} s' if abs(begin) >= 1 else ''}) and {recording.name} has "
        f"{recording.n_epochs} ({duration:.0f} s)"
    )
    if recording.n_epochs and (first >= duration or last <= 0):
        raise InputError(
            f"{lengths}: no stage lies within the signal. Check that they are one night."
        )
    lost = max(last - duration, 0) // page + max(-first, 0) // page
    unscored = (recording.n_epochs * EPOCH_S - begin - len(hypnogram) * page + 1) // EPOCH_S
    faults = [f"{lost:.0f} epochs of scoring lie outside the signal and were dropped"] * bool(
        lost > 0
    )
    faults += [f"the last {unscored:.0f} epochs of signal are unscored"] * bool(unscored > 0)
    if faults:
        cause = _likely_cause(hypnogram, duration, begin)
        warn(f"{lengths}: {'; '.join(faults)}. Check that they are one night.{cause}")


def _likely_cause(hypnogram: Hypnogram, duration_s: float, begin_s: float) -> str:
    """A misreading that would explain why a scoring does not fit its recording; or nothing."""
    hours = round(begin_s / 3600)
    if hypnogram.start and hours and abs(begin_s - 3600 * hours) < 60:
        return f" They start {abs(hours)} h apart, as clocks in different time zones would."
    for page in (1, 2, 4, 5, 10, 15, 20, 30, 60) if len(hypnogram) >= 20 else ():
        fits = abs(len(hypnogram) * page - duration_s) <= max(0.02 * duration_s, page)
        if fits and page != hypnogram.epoch_s:
            return f" Epochs of {page} s would fit: if that is right, give --epoch-length {page}."
    return ""
