"""From a recording or a store to the input that a network reads.

Waveforms give the 19 features, and those give the night-relative ones. No step can be undone.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from sleepjax.core import InputSpec, Recording
from sleepjax.core.config import to_dict
from sleepjax.core.errors import require, warn
from sleepjax.data.features import BANDS_HZ, FEATURE_NAMES, SFREQ, compute_features
from sleepjax.data.preprocess import PRESETS, Preprocess, resolve_preprocess
from sleepjax.data.quality import combine_flags
from sleepjax.data.relative import RELATIVE_NAMES, relate_to_night
from sleepjax.data.store import Store

TYPICAL_UV = 25.0
"""Interquartile range of sleep EEG: what 1 stands for in a normalised signal."""

_LEVELLED = Preprocess(lowpass=None, notch=(45.0, 55.0), clip=None)
"""Takes out what tells recorders apart and stages not: drift, mains hum and gain."""


def model_preprocess(spec: InputSpec, recorded: Mapping[str, Any]) -> Preprocess:
    """How to cut a recording for a model, given what it ``recorded`` of its training store."""
    require(
        spec.is_waveform or spec.feature_names in (FEATURE_NAMES, RELATIVE_NAMES),
        f"This model reads {spec} ({', '.join(spec.feature_names[:3])}...), which sleepjax cannot "
        "compute from a recording. Store your features with sleepjax prepare, and use evaluate.",
    )
    if recorded:
        return resolve_preprocess(recorded)
    if spec.feature_names == RELATIVE_NAMES:
        return _LEVELLED
    unfiltered = PRESETS["none"].at_rate_of(spec.sfreq or SFREQ)
    scaled = spec.is_waveform and spec.normalized
    return dataclasses.replace(unfiltered, scale="iqr") if scaled else unfiltered


def lowest_sfreq(spec: InputSpec, preprocess: Preprocess) -> float:
    """The slowest recording that holds all the frequencies that a model was trained on."""
    top = preprocess.lowpass or np.inf if spec.is_waveform else BANDS_HZ["gamma"][1]
    return min(2 * top, 0.9 * (preprocess.sfreq or np.inf))


def night_input(
    recording: Recording, spec: InputSpec, preprocess: Preprocess, *, any_eeg: bool = False
) -> Store:
    """One recording as a network built for ``spec`` reads it.

    With ``any_eeg``, an epoch is flagged only as its best EEG channel is.
    """
    x, flags = preprocess.apply_to_each(recording)
    flags = combine_flags(flags, recording.ch_names, any_eeg=any_eeg)
    cut = preprocess.at_rate_of(recording.sfreq).spec(recording.ch_names)
    cut = dataclasses.replace(cut, class_names=spec.class_names)
    night = Store.of_night(cut, x, flags, recording.name)
    return night if spec.is_waveform else _derive(night, spec.feature_names)


def as_input(spec: InputSpec, store: Store, recorded: Mapping[str, Any] | None = None) -> Store:
    """``store`` with the features that ``spec`` names, if it lacks them and they can be computed.

    Any other store is returned as it is. Rows keep their numbers, and the features stay in memory.
    ``recorded`` is a trained model's preprocessing; a store at odds with it gets a warning.
    """
    wanted, found = spec.feature_names, store.spec
    derivable = found.is_waveform or found.feature_names == FEATURE_NAMES
    if wanted not in (FEATURE_NAMES, RELATIVE_NAMES) or wanted == found.feature_names:
        return store
    if found.is_waveform and recorded is not None:
        usual = model_preprocess(spec, recorded)
        if found.sfreq < (needed := lowest_sfreq(spec, usual)):
            warn(
                f"{store.name} is sampled at {found.sfreq:g} Hz, and the model needs {needed:g} Hz."
                " Do not trust its stages."
            )
        elif wanted == FEATURE_NAMES and model_preprocess(found, store.preprocessing) != usual:
            how = (
                "as its own store was" if recorded else f"with --preprocess none --sfreq {SFREQ:g}"
            )
            warn(f"{store.name} was not preprocessed as the model expects. Prepare it {how}.")
    return _derive(store, wanted) if derivable else store


def preprocess_again(store: Store, preprocess: Preprocess) -> Store:
    """A store of waveforms at another rate or scale, in memory. Rows keep their numbers."""
    found, spec = store.spec, preprocess.spec(store.spec.ch_names)
    if found.sfreq < (needed := lowest_sfreq(spec, preprocess)):
        warn(
            f"{store.name} is sampled at {found.sfreq:g} Hz, and the model needs {needed:g} Hz. "
            "Do not trust its stages."
        )
    x = np.zeros((len(store.x), *spec.shape), np.float32)
    for night in store.nights:
        data = store.x[night.rows].reshape(-1, len(found.ch_names))
        recording = Recording(
            data=data, sfreq=found.sfreq, ch_names=found.ch_names, name=night.name
        )
        x[night.rows] = preprocess.apply_to_each(recording, artefacts=False)[0]
    spec = dataclasses.replace(spec, class_names=found.class_names)
    return dataclasses.replace(store, spec=spec, x=x, preprocessing=to_dict(preprocess))


def _derive(store: Store, names: tuple[str, ...]) -> Store:
    found = store.spec
    require(
        len(found.ch_names) <= 1,
        f"{store.name} holds {found}, but the features are those of one EEG channel. "
        "Prepare it with one --channel, or give channels to Store.from_arrays.",
    )
    x = np.zeros((len(store.x), len(names)), np.float32)
    for night in store.nights:
        values = store.x[night.rows]
        if found.is_waveform:
            with np.errstate(over="ignore", invalid="ignore"):
                values = compute_features(values[..., 0] * (TYPICAL_UV if found.normalized else 1))
            require(
                np.isfinite(values).all(),
                f"{night.name} holds values far too large to be EEG. Check the file and its unit.",
            )
        if names == RELATIVE_NAMES:
            values = relate_to_night(values, store.flags[night.rows])
        x[night.rows] = values
    spec = InputSpec(feature_names=names, ch_names=found.ch_names, class_names=found.class_names)
    return dataclasses.replace(store, spec=spec, x=x)
