"""Flat, clipped and missing epochs, and those in which only the last bit flickers."""

import numpy as np

from sleepjax.core.filtering import runs
from sleepjax.core.stages import EPOCH_S, Flag

MISSING_SHARE = 0.1
"""An epoch is missing if more than this share of its samples is."""

FLAT_RANGE = 0.01
"""A second is flat if its range is under this share of the night's usual range."""

FLAT_SHARE = 0.5
"""An epoch is flat if at least this share of its seconds is."""

CLIPPED_SHARE = 0.05
"""An epoch is clipped if it rests at its highest or lowest value for this share of the time."""

_FLICKER_STEPS, _GLIMPSE = 4.5, 64
"""A lead is dead if an epoch spans fewer steps of the converter, as its first samples show them."""


def find_dropouts(x: np.ndarray, sfreq: float, n_epochs: int) -> tuple[np.ndarray, np.ndarray]:
    """Flag the flat, clipped and missing epochs of one unfiltered channel.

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
    tolerance = FLAT_RANGE * np.quantile(live, 0.4) if len(live) else 0.0
    still = (ranges <= tolerance).reshape(n_epochs, pieces)
    flat = still.mean(1) >= FLAT_SHARE

    bounds = edges[::pieces]
    missing = _shares(holes, bounds) > MISSING_SHARE
    top, bottom = (
        np.fmax.reduce(high.reshape(still.shape), 1),
        np.fmin.reduce(low.reshape(still.shape), 1),
    )
    clipped = _resting_shares(whole, bounds, top, bottom) >= CLIPPED_SHARE
    flickers = _flickers(whole, bounds, top - bottom)
    faults = [Flag.MISSING, Flag.FLAT, Flag.DISCONNECTED, Flag.CLIPPED]
    flags = np.select([missing, flat, flickers, clipped], faults, 0)

    reach = int(edges[1])
    for first, last in runs(still.ravel()):
        if flat[first // pieces : (last - 1) // pieces + 1].any():
            start, stop = edges[first], edges[last]
            start -= _still_for(x[max(start - reach, 0) : start + 1][::-1], tolerance)
            stop += _still_for(x[stop - 1 : stop + reach], tolerance)
            holes[start:stop] = True
    return flags.astype(np.uint8), holes


def _flickers(x: np.ndarray, bounds: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Whether only the last bits of each epoch change, and do so all the time."""
    glimpses = x[np.minimum(bounds[:-1, None] + np.arange(_GLIMPSE), len(x) - 1)]
    steps = np.diff(np.sort(glimpses))
    few = ranges < _FLICKER_STEPS * np.where(steps > 0, steps, np.inf).min(1)
    return few & (np.count_nonzero(np.diff(glimpses), 1) > _GLIMPSE // 8)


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
