"""Finding flat, clipped and missing epochs. No test here depends on gain, sign or unit."""

from collections.abc import Sequence

import numpy as np

from sleepjax.core import EPOCH_S, NO_SIGNAL, Flag
from sleepjax.core.filtering import runs
from sleepjax.io.recordings.labels import channel_kind

MISSING_SHARE = 0.1
"""An epoch is missing if more than this share of its samples is."""

FLAT_RANGE = 0.01
"""A second is flat if its range is under this share of the night's median range."""

FLAT_SHARE = 0.5
"""An epoch is flat if at least this share of its seconds is."""

CLIPPED_SHARE = 0.05
"""An epoch is clipped if it rests at its highest or lowest value for this share of the time."""

_FLAT_LOG_ENERGY = 2 * np.log(1e-3)


def assess_channel(x: np.ndarray, sfreq: float, n_epochs: int) -> tuple[np.ndarray, np.ndarray]:
    """Flag each epoch of one unfiltered channel.

    Returns
    -------
    flags : ndarray, shape (n_epochs,)
        :class:`~sleepjax.core.Flag` bits.
    holes : ndarray, shape (n_times,)
        True for each sample that is missing, or in a flat stretch that reaches a flat epoch.
    """
    holes = ~np.isfinite(x)
    if holes.any():
        x = np.where(holes, np.float32(np.nan), x)
    # A slow channel is judged in longer pieces than seconds, so that each has a few samples.
    pieces = int(np.clip(sfreq * EPOCH_S // 8, 1, EPOCH_S))
    edges = np.rint(np.arange(n_epochs * pieces + 1) * (EPOCH_S * sfreq / pieces)).astype(int)
    edges = np.minimum(edges, len(x))
    whole = x[: edges[-1]]
    high, low = np.maximum.reduceat(whole, edges[:-1]), np.minimum.reduceat(whole, edges[:-1])
    ranges = high.astype(np.float64) - low
    live = ranges[ranges > 0]
    tolerance = FLAT_RANGE * np.median(live) if len(live) else 0.0
    still = (ranges <= tolerance).reshape(n_epochs, pieces)
    flat = still.mean(1) >= FLAT_SHARE

    bounds = edges[::pieces]
    missing = _shares(holes, bounds) > MISSING_SHARE
    top, bottom = (
        np.fmax.reduce(high.reshape(still.shape), 1),
        np.fmin.reduce(low.reshape(still.shape), 1),
    )
    clipped = _resting_shares(whole, bounds, top, bottom) >= CLIPPED_SHARE
    flags = np.select([missing, flat, clipped], [Flag.MISSING, Flag.FLAT, Flag.CLIPPED], 0)

    reach = int(edges[1])
    for first, last in runs(still.ravel()):
        if flat[first // pieces : (last - 1) // pieces + 1].any():
            start, stop = edges[first], edges[last]
            start -= _still_for(x[max(start - reach, 0) : start + 1][::-1], tolerance)
            stop += _still_for(x[stop - 1 : stop + reach], tolerance)
            holes[start:stop] = True
    return flags.astype(np.uint8), holes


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

    A sound channel outranks a clipped one, and a clipped one a flat or missing one.
    """
    harm = (flags != 0).astype(int) + ((flags & NO_SIGNAL) != 0)
    return harm == harm.min(0)


def sound_epochs(flags: np.ndarray) -> np.ndarray:
    """The epochs that set a night's scale: the unflagged ones, or else those with any signal."""
    return flags == 0 if (flags == 0).any() else (flags & NO_SIGNAL) == 0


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


def _shares(mask: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The share of True between each pair of ``bounds``."""
    return np.diff(np.searchsorted(np.flatnonzero(mask), bounds)) / np.diff(bounds)


def _resting_shares(
    x: np.ndarray, bounds: np.ndarray, top: np.ndarray, bottom: np.ndarray
) -> np.ndarray:
    """The share of each epoch's samples that equal both neighbours and one of its extremes."""
    same = x[1:] == x[:-1]
    at = np.flatnonzero(same[1:] & same[:-1]) + 1
    counts = np.diff(np.searchsorted(at, bounds))
    shares = np.zeros(len(top))
    for i in np.flatnonzero(counts >= CLIPPED_SHARE * np.diff(bounds)):
        resting = x[at[slice(*np.searchsorted(at, bounds[i : i + 2]))]]
        at_rail = (resting == top[i]) | (resting == bottom[i])
        shares[i] = at_rail.sum() / (bounds[i + 1] - bounds[i])
    return shares


def _still_for(x: np.ndarray, tolerance: float) -> int:
    """How many samples after the first stay within ``tolerance`` of it."""
    return int(np.argmin(np.r_[np.abs(x[1:] - x[0]) <= tolerance, False]))
