"""The rules that flag an epoch. Sizes are multiples of the night's own EEG from 4 to 18 Hz.

That is about 6 µV rms in an adult's central channel. The limits lie beyond the slow waves of sleep
and the muscle of ordinary wake.
"""

import numpy as np

from sleepjax.core.artefacts import level as night
from sleepjax.core.artefacts.heartbeat import find_heartbeat
from sleepjax.core.artefacts.hum import Gain, find_hum
from sleepjax.core.artefacts.level import middle
from sleepjax.core.artefacts.seconds import LOWEST_SFREQ, SECONDS, TRACE_SFREQ, Seconds, measure
from sleepjax.core.stages import Flag

_RHYTHMS_HZ = 15
"""The width of the band that sets the level."""

_WHITE = 1.8
"""An epoch is white noise if its bands' powers lie within this factor."""

_QUIET, _QUIET_WHITE = 0.3, 0.6
"""A lead is disconnected under this level, or under the second if it holds only white noise."""

_FAST_MEAN, _FAST_HALF, _FAST_STEADY = 3.0, 1.8, 1.1
"""Levels from 20 to 45 Hz that are noise: on average, for half of an epoch, or for 25 s of it."""

_BROAD_MEAN, _BROAD_HALF = 4.5, 2.2
"""The same for a rise of all bands from 4 to 18 Hz at once."""

_POP, _POP_CREST = 18.0, 6.0
"""A pop is a jump of this size in 30 ms, and this many times the upper quartile of those near."""

_POPS = 28.0
"""The root sum of squares of the pops that ruin an epoch."""

_SWING, _LONE_SWING = 100.0, 70.0
"""Movement spans this much in a second, or the second size with no slow waves or muscle about."""

_SWAY = 40.0
"""So does this span in three seconds without muscle, if the whole epoch spans twice as much."""

_SLOW_WAVES = 5.0
"""Where all of a recording has larger waves than this, movement may be a little larger."""

_HOUR = 120
"""Epochs for which no wake is tense enough to hide the slope of the EEG's spectrum throughout."""

_WHITE_UV, _PINK_UV = 1.5, 0.75
"""A whole recording of white or other noise under this size is an amplifier's own."""


def find_artefacts(
    x: np.ndarray,
    sfreq: float,
    epochs: np.ndarray,
    *,
    gain: Gain | None = None,
    is_eeg: bool = True,
) -> np.ndarray:
    """The :class:`~sleepjax.Flag` bits of some epochs of an unfiltered channel, as ``uint8``.

    Parameters
    ----------
    x : ndarray, shape (n_times,)
        Finite samples in µV. The unit matters only where the shape of the signal cannot tell.
    epochs : ndarray of int, shape (n,)
        The epochs to judge, by each other.
    gain : callable, optional
        The amplitude response of the filters that follow, which decides what hum ruins.
    is_eeg : bool
        If not, as for an EOG, only a disconnected lead and hum are looked for.
    """
    if sfreq < LOWEST_SFREQ or not len(epochs):
        return np.zeros(len(epochs), np.uint8)
    with np.errstate(all="ignore"):
        flags = _judge(measure(x, sfreq, epochs), gain, is_eeg)
    return flags.astype(np.uint8)


def _judge(seconds: Seconds, gain: Gain | None, is_eeg: bool) -> np.ndarray:
    level, like_eeg = night.levels(seconds), night.like_eeg(seconds)
    if not np.isfinite(level).all():
        return np.zeros(len(level))
    white, has_eeg = night.unevenness(seconds) < _WHITE, like_eeg.mean() > 0.05
    typical = night.typical_epochs(seconds, level, like_eeg if has_eeg else level > 0)
    usual = float(np.median(level[typical]))
    size = usual * _RHYTHMS_HZ**0.5

    dead = (level < _QUIET * usual) | (white & (level < _QUIET_WHITE * usual))
    if size < _WHITE_UV and not has_eeg:
        dead |= white.mean() > 0.5
    if size < _PINK_UV and "fast" in seconds.bands:
        dead |= not night.has_rhythms(seconds.spectrum[typical])
    powers = seconds.spectrum[typical, 1:19].sum(1)
    hum, loud_hum = find_hum(seconds, float(np.median(powers)), gain)
    least_size = float(np.quantile(powers, 0.25)) ** 0.5 / _SLOW_WAVES
    if size < least_size / 4:  # A calibration tone has no background to measure anything by.
        return Flag.HUM * hum + Flag.NOISE * loud_hum
    noise, moved, beats, loud_beats = np.zeros((4, len(level)), bool)
    if is_eeg:
        # Theta grows with the waves of deep sleep, and not with those of a moving lead.
        theta = middle(seconds.bands["theta"])
        depth = np.clip(np.sqrt(theta / np.median(theta[typical])), 1, 2)
        moved = _movement(seconds, usual, np.clip(least_size, size, 1.3 * size) * depth)
        beats, loud_beats = find_heartbeat(seconds.trace, typical)
        noise = _noise(seconds, usual, typical) | loud_beats
        if "fast" in seconds.bands:
            buried = len(level) >= _HOUR and np.quantile(night.slopes(seconds), 0.95) < _WHITE
            noise |= (white & has_eeg) | buried
    ruin = (
        Flag.NOISE * (noise | loud_hum)
        + Flag.MOVEMENT * (moved & ~loud_beats)
        + Flag.HEARTBEAT * beats
    )
    return np.where(dead, Flag.DISCONNECTED, ruin) + Flag.HUM * hum


def _noise(seconds: Seconds, usual: float, typical: np.ndarray) -> np.ndarray:
    def rise(powers: list[np.ndarray]) -> np.ndarray:
        return np.sqrt(np.min([power / np.median(power[typical]) for power in powers], 0))

    rhythms = night.rhythms(seconds)
    found = rise([middle(band) for band in rhythms]) > _BROAD_HALF
    if "fast" not in seconds.bands:
        return found | (rise([band.mean(1) for band in rhythms]) > _BROAD_MEAN)
    fast = np.sort(seconds.bands["fast"], 1) / usual**2
    # A recorder whose own noise is high all night raises the limits.
    fast /= max(4 * float(np.quantile(fast[typical, SECONDS // 2], 0.2)), 1.0)
    # The loudest second is left out, so that a pop is not taken for noise.
    found |= fast[:, :-1].mean(1) > _FAST_MEAN**2
    return found | (fast[:, SECONDS // 2] > _FAST_HALF**2) | (fast[:, 5] > _FAST_STEADY**2)


def _movement(seconds: Seconds, usual: float, sizes: np.ndarray) -> np.ndarray:
    found = np.zeros(len(sizes), bool)
    rows = np.flatnonzero(np.ptp(seconds.trace, axis=1) > _POP * sizes)
    trace, shape = seconds.trace[rows] / sizes[rows, None], (len(rows), SECONDS, TRACE_SFREQ)
    muscle = np.ones(shape[:2])
    if "fast" in seconds.bands:
        fast = np.pad(seconds.bands["fast"][rows], ((0, 0), (2, 2)), "reflect")
        around = np.lib.stride_tricks.sliding_window_view(fast, 5, 1)
        muscle = np.maximum(np.sqrt(middle(around)) / usual, 1)

    swings = np.ptp(trace.reshape(shape), axis=-1)
    alone = (swings > 4 * middle(swings)[:, None]) & (muscle == 1)
    swung = (swings > np.where(alone, _LONE_SWING, _SWING)).any(1)
    swaying = np.count_nonzero((swings > _SWAY) & (muscle == 1), 1) >= 3
    swung |= swaying & (np.ptp(trace, axis=1) > 2 * _SWAY)
    found[rows] = swung | (np.linalg.norm(_pops(trace, _POP * muscle), axis=1) > _POPS)
    return found


def _pops(trace: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The height of the pop in each second, (n_epochs, 30), or 0 if it has none over ``least``."""
    jumps = np.zeros_like(trace)
    np.abs(trace[:, 2:] - trace[:, :-2], out=jumps[:, 2:])
    heights = jumps.reshape(*least.shape, TRACE_SFREQ).max(-1)
    heights[heights <= least] = 0
    epoch, second = np.nonzero(heights)
    at = jumps.reshape(*least.shape, TRACE_SFREQ)[epoch, second].argmax(-1) + second * TRACE_SFREQ
    first = np.clip(at - TRACE_SFREQ // 2, 0, trace.shape[1] - TRACE_SFREQ)
    around = np.sort(jumps[epoch[:, None], first[:, None] + np.arange(TRACE_SFREQ)])
    # A burst of muscle is as steep, but many times in a row.
    heights[epoch, second] *= heights[epoch, second] > _POP_CREST * around[:, -TRACE_SFREQ // 4]
    return heights
