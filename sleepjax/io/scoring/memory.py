"""Scorings in memory: a list of stages, MNE's annotations or events, or another tool's result."""

import dataclasses
from datetime import timedelta
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, UNSCORED, Hypnodensity, Hypnogram
from sleepjax.core.errors import require
from sleepjax.io.recordings.epochs import cut_mne, event_names, is_mne_epochs, open_epochs
from sleepjax.io.recordings.frames import is_pandas
from sleepjax.io.recordings.memory import is_path, is_raw
from sleepjax.io.scoring.codes import Codes, named_stage
from sleepjax.io.scoring.events import NoStagesError, check_span, from_events
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.pages import SLACK_S, Event
from sleepjax.io.scoring.values import decode_stages, names_stages


def is_timed(scoring: Any) -> bool:
    """Whether ``scoring`` says when its stages are, and is not just one for each epoch."""
    is_mne = is_raw(scoring) or is_mne_epochs(scoring) or hasattr(scoring, "orig_time")
    return is_mne or is_path(scoring) or isinstance(scoring, Hypnogram | Hypnodensity)


def read_timed(scoring: Any, options: Options) -> Hypnogram:
    """Read a result of ours, ``mne.Annotations``, or those of a ``Raw``."""
    if isinstance(scoring, Hypnogram):
        return scoring
    if isinstance(scoring, Hypnodensity):
        return scoring.hypnogram
    if is_raw(scoring):
        return _of_annotations(scoring.annotations, options, float(scoring.first_time))
    return _of_annotations(scoring, options)


def read_list(scoring: Any, codes: Codes, epoch_s: float | None) -> Hypnogram:
    """Read a stage for each epoch: an array, a Series, or the events of ``mne.Epochs``."""
    if is_mne_epochs(scoring):
        return _of_events(scoring, codes)
    if hasattr(scoring, "hypno"):  # YASA's Hypnogram
        return _of_list(scoring.hypno, codes, 1 / scoring.sampling_frequency)
    return _of_list(scoring, codes, epoch_s)


def for_recording(scoring: Any, recording: Any) -> Any:
    """``scoring`` with what only MNE's objects know: what was cropped, and what was dropped."""
    if is_raw(recording) and hasattr(scoring, "orig_time"):
        # Their onsets count from before any cropping, which an anonymised start time cannot tell.
        own = recording.annotations
        if scoring.orig_time == own.orig_time and (own.orig_time or scoring == own):
            onsets = scoring.onset - recording.first_time
            return type(scoring)(onsets, scoring.duration, scoring.description)
    if not is_mne_epochs(recording) or is_timed(scoring) or np.shape(scoring) == ():
        return scoring
    names, values = event_names(recording), np.asarray(scoring, object)
    if values.shape != names.shape:
        return scoring
    if names_stages(set(names)) and np.array_equal(values, [recording.event_id[n] for n in names]):
        return recording
    cut = cut_mne(recording)
    places = cut.places()
    listed = np.full(places[-1] + 1 + cut.dropped[1], None, object)
    listed[places] = values
    return listed


def _of_list(values: Any, codes: Codes, epoch_s: float | None) -> Hypnogram:
    stages, names = decode_stages(values, "scoring", codes)
    night = Hypnogram(stages=stages, class_names=names, epoch_s=epoch_s or EPOCH_S)
    if is_pandas(values) and values.index.dtype.kind in "mM" and len(values) > 1:
        return _on_index(night, values.index)
    check_span("scoring", len(night) * night.epoch_s)
    return night


def _on_index(night: Hypnogram, index: Any) -> Hypnogram:
    """Place the stages of a Series by its times. Epochs that it leaves out are unscored."""
    onsets_s = (index - index[0]).total_seconds().to_numpy()
    step_s = float(np.diff(onsets_s).min())
    page_s = EPOCH_S if step_s > EPOCH_S and not (onsets_s % EPOCH_S).any() else step_s
    require(
        page_s > 0 and np.allclose(onsets_s / page_s, np.rint(onsets_s / page_s), 0, 0.02),
        "scoring has times that are not in order on one grid of epochs. Sort it, or give its "
        "values alone, one for each epoch.",
    )
    check_span("scoring", onsets_s[-1])
    steps = np.rint(np.diff(onsets_s) / page_s).astype(int)
    is_steady = len(steps) > 2 and (steps == steps[0]).all()  # Epochs of a minute, say.
    page_s, steps = (page_s * steps[0], steps // steps[0]) if is_steady else (page_s, steps)
    placed = _spread(dataclasses.replace(night, epoch_s=page_s), np.r_[0, np.cumsum(steps)])
    if index.dtype.kind == "m":
        return dataclasses.replace(placed, offset_s=index[0].total_seconds())
    start = index[0].tz_localize(None).floor("us").to_pydatetime()
    return dataclasses.replace(placed, start=start, timing="clock")


def _of_events(epochs: Any, codes: Codes) -> Hypnogram:
    names, cut = event_names(epochs), cut_mne(epochs)
    if not names_stages(set(names)):
        if codes is None:
            raise NoStagesError(
                f"The events of the Epochs ({', '.join(sorted(set(names))[:5])}) are not named "
                "after stages. Say what they mean with codes."
            )
    else:
        codes = None
    stages, classes = decode_stages(names, "Epochs", codes)
    start = open_epochs(cut).start
    night = Hypnogram(stages=stages, class_names=classes, start=start, name="Epochs")
    return _spread(night, cut.places(), cut.dropped[1])


def _spread(night: Hypnogram, places: np.ndarray, after: int = 0) -> Hypnogram:
    stages = np.full(places[-1] + 1 + after, UNSCORED)
    stages[places] = night.stages
    return dataclasses.replace(night, stages=stages)


def _of_annotations(annotations: Any, options: Options, first_s: float = 0.0) -> Hypnogram:
    """``first_s`` is how much has been cropped from the start of their ``Raw``."""
    rows = zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    events = [Event(float(at) - first_s, float(length), str(text), 0) for at, length, text in rows]
    staged = [event for event in events if named_stage(event.label) is not None]
    if any(event.duration_s > SLACK_S for event in staged):  # Cropping leaves stages of no length.
        events = list(set(events) - {event for event in staged if event.duration_s <= SLACK_S})
    start = annotations.orig_time
    start = start and start.replace(tzinfo=None) + timedelta(seconds=first_s)
    return from_events(events, "Annotations", options.legend, page_s=options.epoch_s, start=start)
