"""Which channels of a recording a model reads, and how their verdicts combine."""

import contextlib
import dataclasses
import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from sleepjax.core import InputError, InputSpec, Recording
from sleepjax.core.errors import require, warn
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.front_end import lowest_sfreq, model_preprocess
from sleepjax.data.quality import least_harmed
from sleepjax.inference.model import TrainedModel
from sleepjax.io.recordings.channels import channels_by_type, find_channel
from sleepjax.io.recordings.labels import channel_kind, parse_label
from sleepjax.io.recordings.memory import is_path, is_raw
from sleepjax.io.recordings.read import open_source, read_recording

Channels = str | Sequence[str] | float | None


def merges_channels(model: TrainedModel) -> bool:
    """Whether the model has learnt to read several channels at once, and takes any number."""
    return model.takes_any_channels and len(model.spec.ch_names) > 1


def read_for(
    members: Sequence[TrainedModel], source: Any, channels: Any, **options: Any
) -> Recording:
    """Read the ``channels`` given, or else those that suit the member that reads the most."""
    if isinstance(channels, numbers.Real) and options["sfreq"] is None:
        channels, options["sfreq"] = None, float(channels)
    lead, recording = max(members, key=lambda model: len(model.spec.ch_names)), None
    if channels is None or (isinstance(channels, Sequence) and not channels):
        channels = _usual(lead.spec, source, options["sfreq"], options["ch_names"])
        if merges_channels(lead) and not (channels and parse_label(channels[0]).site):
            channels = None
            with contextlib.suppress(InputError):  # One EEG may be readable though the rest is not.
                typed = _by_type(lead, source, options["sfreq"], options["ch_names"])
                recording = read_recording(source, typed, **options) if typed[1:] else None
    recording = recording or read_recording(source, channels, **options)
    read = {name for m in members for part in parts_of(m, recording) for name in part.ch_names}
    if unread := [name for name in recording.ch_names if name not in read]:
        kinds = " and ".join(dict.fromkeys(kind for m in members for kind in _kinds(m.spec)))
        note = f"Left out {', '.join(unread)}: this model reads only {kinds}."
        warn(f"{recording.name}: {note}")
        recording = _subset(recording, [name in read for name in recording.ch_names])
        return dataclasses.replace(recording, notes=(*recording.notes, note))
    return recording


def parts_of(model: TrainedModel, recording: Recording) -> list[Recording]:
    """What the model reads in turn: each channel alone, unless it was trained on several.

    Channels of a type that it does not know are left out, unless there is no other.
    """
    spec, names = model.spec, recording.ch_names
    if len(spec.ch_names) > 1 and not merges_channels(model):
        require(
            len(spec.ch_names) == len(names),
            f"{recording.name}: this model reads {len(spec.ch_names)} channels together, as it was "
            f"trained on {', '.join(spec.ch_names)}. Give --channel for each, in that order.",
        )
        return [recording]
    labels, kinds = [parse_label(name) for name in names], _kinds(spec)
    suits = [label.kind in kinds or not label.known for label in labels]
    require(
        any(suits) or len({label.kind for label in labels}) == 1,
        f"{recording.name}: this model reads {' and '.join(kinds)}, and {', '.join(names)} are of "
        "other types, which cannot be averaged. Name one type of channel, or leave out --channel.",
    )
    suits = suits if any(suits) else [True] * len(names)
    if merges_channels(model):
        return [_subset(recording, suits)]
    return [_subset(recording, np.arange(len(names)) == i) for i in np.flatnonzero(suits)]


def mismatches(model: TrainedModel, recording: Recording) -> list[str]:
    """A sentence for each channel that is not of the kind or place that the model knows."""
    if merges_channels(model):
        return [
            f"The model was trained on {' and '.join(_kinds(model.spec))}, and was given {name}."
            for name in recording.ch_names
            if parse_label(name).known and channel_kind(name) not in _kinds(model.spec)
        ]
    known = itertools.cycle(model.spec.ch_names or ["EEG"])
    found = []
    for name, usual in zip(recording.ch_names, known, strict=False):
        label, expected = parse_label(name), parse_label(usual)
        other_kind = label.known and expected.known and label.kind != expected.kind
        if other_kind or (label.site and expected.site and label.site != expected.site):
            found.append(f"The model was trained on {usual}, and was given {name}.")
    return found


def combine(
    logits: np.ndarray, flags: np.ndarray, temperatures: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Average the channels' probabilities, in each epoch over those in the best state.

    Parameters
    ----------
    logits : ndarray, shape (n_channels, n_epochs, n_classes)
    flags : ndarray, shape (n_channels, n_epochs)

    Returns
    -------
    logits, flags
        Without the first axis. The logits give the average at the first of ``temperatures``.
    """
    if len(logits) == 1:
        return logits[0], flags[0]
    used = least_harmed(flags)
    probabilities = softmax(logits / np.reshape(temperatures, (-1, 1, 1)))
    mean = probabilities.mean(0, where=used[..., None])
    return temperatures[0] * np.log(mean + 1e-300), np.bitwise_or.reduce(flags * used, 0)


def _kinds(spec: InputSpec) -> list[str]:
    """The types of channel that a model was trained on. A label that says nothing means EEG."""
    labels = map(parse_label, spec.ch_names or ["EEG"])
    return list(dict.fromkeys(label.kind if label.known else "EEG" for label in labels))


def _subset(recording: Recording, kept: Any) -> Recording:
    if all(kept):
        return recording
    names, units = (
        tuple(itertools.compress(v, kept)) for v in (recording.ch_names, recording.units)
    )
    return dataclasses.replace(recording, data=recording.data[:, kept], ch_names=names, units=units)


def _by_type(
    model: TrainedModel, source: Any, sfreq: float | None, ch_names: Sequence[str] | None
) -> list[str]:
    kinds = _kinds(model.spec)
    if isinstance(source, Recording):  # Its channels have been chosen already.
        return [n for n in source.ch_names if channel_kind(n) in kinds or not parse_label(n).known]
    slowest = lowest_sfreq(model.spec, model_preprocess(model.spec, model.preprocessing))
    return channels_by_type(open_source(source, sfreq, ch_names), kinds, slowest)


def _usual(
    spec: InputSpec, source: Any, sfreq: float | None, ch_names: Sequence[str] | None
) -> Sequence[str] | None:
    """The model's own channels if they are there, and otherwise None, which is the best EEG."""
    if isinstance(source, Recording) and len(spec.ch_names) <= 1:
        kind = channel_kind(spec.ch_names[0]) if spec.ch_names else "EEG"
        if chosen := [name for name in source.ch_names if channel_kind(name) == kind]:
            return chosen
    if not spec.ch_names:
        return None
    opened = open_source(source, sfreq, ch_names)
    with contextlib.suppress(InputError):
        for name in spec.ch_names:
            find_channel(opened, name)
        return spec.ch_names
    chosen_already = not (is_path(source) or is_raw(source))
    return opened.labels if chosen_already and len(opened.labels) == len(spec.ch_names) else None
