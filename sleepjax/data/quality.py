"""What follows from the flags: which channel and which epochs count."""

from collections.abc import Sequence

import numpy as np

from sleepjax.core import NO_SIGNAL, Flag
from sleepjax.core.stages import is_sound
from sleepjax.evaluation.signal_quality import summarize_quality as summarize_quality
from sleepjax.io.recordings.labels import channel_kind

_FLAT_LOG_ENERGY = 2 * np.log(1e-3)


def combine_flags(flags: np.ndarray, ch_names: Sequence[str], any_eeg: bool = False) -> np.ndarray:
    """One flag an epoch from ``flags`` (n_epochs, n_channels).

    A fault in any EEG channel counts, or with ``any_eeg`` only in the best. Other channels count
    only where there is no EEG: a loose chin electrode is no reason to give up a night.
    """
    is_eeg = np.array([channel_kind(name) == "EEG" for name in ch_names])
    flags = (flags[:, is_eeg] if is_eeg.any() else flags).T
    return np.bitwise_or.reduce(flags * least_harmed(flags) if any_eeg else flags, 0)


def least_harmed(flags: np.ndarray) -> np.ndarray:
    """Which channels are in the best state in each epoch, from ``flags`` (n_channels, n_epochs).

    An artefact-free channel outranks a clipped one, and a clipped one a rejected one.
    """
    harm = (~is_sound(flags)).astype(int) + ((flags & NO_SIGNAL) != 0)
    return harm == harm.min(0)


def sound_epochs(flags: np.ndarray) -> np.ndarray:
    """The epochs that set a night's scale: the artefact-free ones, or else any with a signal."""
    return is_sound(flags) if is_sound(flags).any() else (flags & NO_SIGNAL) == 0


def assess_features(x: np.ndarray, feature_names: Sequence[str]) -> np.ndarray:
    """Flag feature vectors (n_epochs, n_features) that are not finite or come from flat signal.

    Flat signal shows as a row of zeros, or as a thousandth of the night's usual amplitude in
    most of the features named ``log_energy...``.
    """
    missing = ~np.isfinite(x).all(1)
    flat = ~x.any(1) & (x.shape[1] > 1)
    energies = x[:, [name.startswith("log_energy") for name in feature_names]]
    if energies.size and not missing.all():
        usual = np.quantile(energies[~missing], 0.75, axis=0)
        flat |= (energies < usual + _FLAT_LOG_ENERGY).mean(1) > 0.5
    return np.select([missing, flat], [Flag.MISSING, Flag.FLAT], 0).astype(np.uint8)
