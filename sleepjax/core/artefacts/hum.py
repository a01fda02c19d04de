"""Mains hum at 50 or 60 Hz, wherever the sampling rate has put it and its harmonics."""

from collections.abc import Callable

import numpy as np

from sleepjax.core.artefacts.seconds import Seconds, alias, mains_lines

Gain = Callable[[np.ndarray], np.ndarray]
"""The amplitude response, at frequencies in Hz, of all that comes before a network."""

_HARMONICS = (2, 3)
_STRONG = 3.0
"""Hum is flagged from this many times the power of the night's EEG."""

_FAINT, _RISE = 0.05, 10.0
"""Hum that gets through ruins an epoch from this share of that power, if it has risen so much."""


def find_hum(
    seconds: Seconds, eeg_power: float, gain: Gain | None
) -> tuple[np.ndarray, np.ndarray]:
    """Which epochs have strong hum, and in which enough of it gets through ``gain`` to ruin them.

    Hum that lasts all night is part of the recorder, until it outweighs the EEG.
    """
    strong, ruined = np.zeros((2, len(seconds.spectrum)), bool)
    for mains, line in mains_lines(seconds.sfreq).items():
        power = _line_power(seconds.spectrum, line)
        lines = np.array([line, *(alias(k * mains, seconds.sfreq) for k in _HARMONICS)])
        shares = np.ones(len(lines)) if gain is None else gain(lines) ** 2
        through = power * shares[0]
        for harmonic, share in zip(lines[1:], shares[1:], strict=True):
            if harmonic > 4 and abs(harmonic - line) > 1:
                # A rhythm may lie there too, so the harmonic is held to what the hum explains.
                through += share * np.minimum(_line_power(seconds.spectrum, harmonic), power / 4)
        risen = (through > _FAINT * eeg_power) & (power > _RISE * np.quantile(power, 0.2))
        strong |= power > _STRONG * eeg_power
        ruined |= (risen & (power > eeg_power / 4)) | (through > eeg_power)
    return strong | ruined, ruined


def _line_power(spectrum: np.ndarray, hz: float) -> np.ndarray:
    """The power of a line at ``hz`` in each epoch; 0 unless it stands well over its flanks."""
    distance = abs(np.arange(spectrum.shape[1]) - hz)
    line, flanks = distance < 1.6, (distance > 2.5) & (distance < 4.6)
    flanks[:3] = False
    if not line.any():
        return np.zeros(len(spectrum))
    power, floor = spectrum[:, line].sum(1), spectrum[:, flanks].mean(1) * line.sum()
    return np.where(power > 3 * floor, power - floor, 0)
