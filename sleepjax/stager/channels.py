"""Which channels of a recording a model reads, and how their verdicts combine."""

import contextlib
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sleepjax.core import NO_SIGNAL, InputError, InputSpec, Recording
from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax
from sleepjax.io.recordings.channels import find_channel
from sleepjax.io.recordings.labels import channel_kind, parse_label
from sleepjax.io.recordings.read import open_source, read_recording

Channels = str | Sequence[str] | float | None


def read_for(spec: InputSpec, source: Any, channels: Any, **options: Any) -> Recording:
    """Read the ``channels`` given, or else those that suit a model that reads ``spec``."""
    if isinstance(channels, int | float | np.integer | np.floating) and options["sfreq"] is None:
        channels, options["sfreq"] = None, float(channels)
    if channels is None or (isinstance(channels, Sequence) and not channels):
        channels = _usual(spec, source, options["sfreq"], options["ch_names"])
    recording = read_recording(source, channels, **options)
    require(
        len(spec.ch_names) in (0, 1, len(recording.ch_names)),
        f"{recording.name}: this model reads {len(spec.ch_names)} channels together, as it was "
        f"trained on {', '.join(spec.ch_names)}. Give --channel for each, in that order.",
    )
    return recording


def parts_of(spec: InputSpec, recording: Recording) -> list[Recording]:
    """What the model reads in turn: each channel alone, unless it was trained on several."""
    if len(spec.ch_names) > 1:
        return [recording]
    return [
        dataclasses.replace(recording, data=recording.data[:, i : i + 1], ch_names=(name,))
        for i, name in enumerate(recording.ch_names)
    ]


def mismatches(spec: InputSpec, recording: Recording) -> list[str]:
    """A sentence for each channel that is not of the kind or place that the model knows."""
    known = itertools.cycle(spec.ch_names or ["EEG"])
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

    A sound channel outranks a clipped one, and a clipped one a flat or missing one.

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
    harm = (flags != 0).astype(int) + ((flags & NO_SIGNAL) != 0)
    used = harm == harm.min(0)
    probabilities = softmax(logits / np.reshape(temperatures, (-1, 1, 1)))
    mean = probabilities.mean(0, where=used[..., None])
    return temperatures[0] * np.log(mean + 1e-300), np.bitwise_or.reduce(flags * used, 0)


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
    chosen_already = isinstance(source, Recording | np.ndarray)
    return opened.labels if chosen_already and len(opened.labels) == len(spec.ch_names) else None
