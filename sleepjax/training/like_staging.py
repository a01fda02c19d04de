"""Giving a model the input from a store that staging would give it from the recordings."""

import dataclasses

import numpy as np

from sleepjax.core import NO_SIGNAL
from sleepjax.core.config import to_dict
from sleepjax.core.errors import require
from sleepjax.core.filtering import bridge, resample
from sleepjax.data.cohorts import Stores, join, open_cohorts
from sleepjax.data.front_end import model_preprocess
from sleepjax.data.preprocess import PRESETS, Preprocess, resolve_preprocess
from sleepjax.data.quality import sound_epochs
from sleepjax.data.store import Store
from sleepjax.inference.ensemble import Model, members_of

_MOST_GAIN = 10.0
"""A band that the store holds more weakly than this is taken to be lost."""


def as_one(stores: Stores) -> Store:
    """One store, or several as cohorts of one. A model reads all of its nights in one way."""
    cohorts = open_cohorts(stores)
    each = [to_dict(store.preprocessing) for store in cohorts.values()]
    require(
        all(own == each[0] for own in each),
        f"The stores {', '.join(cohorts)} were preprocessed differently. Give them one at a time.",
    )
    return join(cohorts)


def as_staged(model: Model, store: Store) -> tuple[Store, list[str]]:
    """``store`` as ``model`` reads it, and a sentence on each way in which staging would differ.

    The bundled model reads the band above the default store's low-pass. That filter only weakens
    the band, so it is exchanged for the model's own before the features are computed.
    """
    if not (store.spec.is_waveform and store.preprocessing):
        return model.input_from(store), []
    members, found = members_of(model), []
    lead, stored = members[0], resolve_preprocess(store.preprocessing)
    try:
        wanted = model_preprocess(lead.spec, lead.preprocessing).at_rate_of(store.spec.sfreq)
    except ValueError:  # It reads other features, and the usual refusal says so best.
        return model.input_from(store), []
    if cut := sum(store.epoch_index[night.start] > 0 for night in store.nights):
        found.append(
            f"Wake was trimmed from {cut} of these nights, and stage scores a whole recording. "
            "Prepare them with --trim-wake-min inf to do so here."
        )
    if wanted == stored:
        return model.input_from(store), found
    reads_features = not lead.spec.is_waveform and all(m.reads_like(lead) for m in members)
    if reads_features and len(store.spec.ch_names) == 1 and _exchangeable(stored, wanted):
        return _refiltered(model, store, stored, wanted), found
    preset = next((name for name, own in PRESETS.items() if own == wanted), None)
    found.append(
        "This store was not preprocessed as stage does it for this model, so their scores differ."
        + f" Prepare it with --preprocess {preset}." * bool(preset)
    )
    return model.input_from(store), found


def _exchangeable(stored: Preprocess, wanted: Preprocess) -> bool:
    if stored.sfreq != wanted.sfreq or stored.polyphase or wanted.polyphase:
        return False
    freqs = np.linspace(0, (stored.sfreq or 0) / 2, 5001)
    is_kept = wanted.gain(freqs) <= _MOST_GAIN * stored.gain(freqs) + 1e-6
    return bool(is_kept.all()) and wanted.scale != "none"


def _refiltered(model: Model, store: Store, stored: Preprocess, wanted: Preprocess) -> Store:
    """The model's features, from one night's waveforms at a time."""

    def gain(freqs: np.ndarray) -> np.ndarray:
        return np.minimum(wanted.gain(freqs) / (stored.gain(freqs) + 1e-12), _MOST_GAIN)

    sfreq, spec = store.spec.sfreq, dataclasses.replace(store.spec, normalized=True)
    x = np.zeros((len(store.x), *model.spec.shape), np.float32)
    for night in store.nights:
        epochs, flags = store.x[night.rows][..., 0], store.flags[night.rows]
        ruined = (flags & NO_SIGNAL) != 0
        signal = bridge(epochs.flatten(), np.repeat(ruined, epochs.shape[1]), sfreq)
        signal = resample(signal, sfreq, sfreq, epochs.size, gain=gain, margin_s=30.0)
        epochs = wanted._scale(signal.reshape(epochs.shape), sound_epochs(flags))
        epochs[ruined] = 0
        own = Store.of_night(spec, epochs[..., None], flags, night.name)
        read = model.input_from(dataclasses.replace(own, preprocessing=to_dict(wanted)))
        x[night.rows] = read.x
    return dataclasses.replace(store, spec=read.spec, x=x)
