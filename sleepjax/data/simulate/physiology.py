"""EEG and EOG at the skin: each stage's spectrum, and the events that scorers look for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sleepjax.core import EPOCH_S
from sleepjax.data.simulate.architecture import BLOCKS_PER_EPOCH, slow_noise

SFREQ = 100
_HOP = round(SFREQ * EPOCH_S / BLOCKS_PER_EPOCH)
_FREQS = np.fft.rfftfreq(2 * _HOP, 1 / SFREQ)
_EVENT_TIMES = np.arange(-2 * SFREQ, 2 * SFREQ) / SFREQ

# Root mean square of each rhythm in µV. Columns: W, N1, N2, N3, REM.
_RHYTHMS_UV = np.array(
    [
        [9.0, 10.0, 13.0, 15.0, 8.5],  # the 1/f background
        [3.0, 4.0, 9.0, 34.0, 3.0],  # delta
        [3.0, 6.0, 5.5, 6.5, 5.5],  # theta
        [9.0, 2.5, 2.0, 2.0, 2.5],  # alpha
        [4.0, 2.5, 1.4, 1.0, 2.2],  # beta
        [5.0, 2.2, 1.3, 1.1, 0.7],  # muscle
    ]
)
# Events a minute, in the same columns.
_SPINDLES = np.array([0.0, 0.1, 6.0, 1.5, 0.0])
_K_COMPLEXES = np.array([0.0, 0.1, 1.6, 1.0, 0.0])
_SLOW_WAVES = np.array([0.0, 0.0, 0.5, 10.0, 0.0])
_BLINKS = np.array([9.0, 0.3, 0.0, 0.0, 0.0])
_RAPID_EYE_MOVEMENTS = np.array([5.0, 0.0, 0.0, 0.0, 14.0])
_SLOW_EYE_MOVEMENTS = np.array([1.0, 7.0, 0.3, 0.0, 0.5])


@dataclass(frozen=True, kw_only=True, eq=False)
class Person:
    """Traits that stay the same from night to night; ``rhythms`` scales each rhythm."""

    amplitude: float
    rhythms: np.ndarray
    exponent: float
    alpha_hz: float
    spindle_hz: float
    spindle_uv: float
    eye_leak: float

    @classmethod
    def draw(cls, number: int) -> "Person":
        rng = np.random.default_rng([number, 0x51EE9])
        return cls(
            amplitude=rng.lognormal(0, 0.2),
            rhythms=rng.lognormal(0, [0.1, 0.18, 0.15, 0.35, 0.15, 0.2]),
            exponent=rng.normal(1.7, 0.1),
            alpha_hz=rng.uniform(8.5, 11),
            spindle_hz=rng.uniform(11.8, 14.2),
            spindle_uv=rng.lognormal(np.log(24), 0.25),
            eye_leak=rng.uniform(0.05, 0.2),
        )

    def spectra(self) -> np.ndarray:
        """The shape of each rhythm's power spectrum, (n_rhythms, n_freqs), summing to 1."""
        peaks = [(1.2, 0.9), (5.5, 1.5), (self.alpha_hz, 0.8), (19, 5), (38, 13)]
        bumps = [np.exp(-0.5 * ((_FREQS - center) / width) ** 2) for center, width in peaks]
        shapes = np.stack([1 / (1 + _FREQS**self.exponent), *bumps])
        shapes[:, 0] = 0
        return shapes / shapes.sum(-1, keepdims=True)


def generate(rng: np.random.Generator, shares: np.ndarray, person: Person) -> np.ndarray:
    """EEG and EOG in µV at 100 Hz, (n_times, 2), for the stages' ``shares`` of each block."""
    waxing = np.exp(0.25 * slow_noise(rng, len(shares), 4, len(_RHYTHMS_UV)))
    drift = np.exp(0.12 * slow_noise(rng, len(shares), 200, len(_RHYTHMS_UV)))
    levels = shares @ _RHYTHMS_UV.T * person.rhythms * waxing * drift
    power = (levels**2 @ person.spectra()).astype(np.float32)

    def events(rates: np.ndarray, size_uv: float, shape: Callable, hz: float = 1) -> np.ndarray:
        return _events(rng, shares @ rates, size_uv, shape, hz)

    waves = (
        events(_SPINDLES, person.spindle_uv, _spindle, person.spindle_hz)
        + events(_K_COMPLEXES, 75, _biphasic, 1.1)
        + events(_SLOW_WAVES, 55 * person.rhythms[1], _biphasic, 0.7)
    )
    blinks = events(_BLINKS, 70, _blink)
    gaze = events(_RAPID_EYE_MOVEMENTS, 80, _saccade) + events(_SLOW_EYE_MOVEMENTS, 45, _roll)
    eeg = _colored_noise(rng, power) + waves
    eog = 0.6 * _colored_noise(rng, power) + 0.3 * eeg + gaze + 0.4 * blinks
    eeg += person.eye_leak * (gaze + 3 * blinks)
    return (person.amplitude * np.stack([eeg, eog], -1)).astype(np.float32)


def _colored_noise(rng: np.random.Generator, power: np.ndarray) -> np.ndarray:
    """Noise with ``power`` (n_blocks, n_freqs) µV² in each bin, by overlap and add."""
    power = np.pad(power, ((1, 1), (0, 0)), "edge")
    white = rng.standard_normal((*power.shape, 2), np.float32).view(np.complex64)[..., 0]
    window = np.sin(np.pi * (np.arange(2 * _HOP, dtype=np.float32) + 0.5) / (2 * _HOP))
    frames = np.fft.irfft(white * np.sqrt(power) * _HOP) * window
    return (frames[1:, :_HOP] + frames[:-1, _HOP:]).ravel()[_HOP // 2 : -_HOP // 2]


def _events(
    rng: np.random.Generator, per_minute: np.ndarray, size_uv: float, shape: Callable, hz: float
) -> np.ndarray:
    """A Poisson train of events, each with its own size and pace."""
    counts = rng.poisson(per_minute * _HOP / SFREQ / 60)
    starts = np.repeat(np.arange(len(counts)) * _HOP, counts) + rng.integers(0, _HOP, counts.sum())
    column = (len(starts), 1)
    times = _EVENT_TIMES * rng.lognormal(0, 0.2, column)
    cycles = hz * rng.lognormal(0, 0.04, column) * _EVENT_TIMES
    waves = shape(times, cycles, rng.choice([-1, 1], column)) * np.hanning(len(_EVENT_TIMES)) ** 0.5
    waves *= size_uv * rng.lognormal(0, 0.3, column)
    n_times, lead = len(counts) * _HOP, len(_EVENT_TIMES) // 2
    places = starts[:, None] + np.arange(len(_EVENT_TIMES))
    return np.bincount(places.ravel(), waves.ravel(), n_times + lead)[lead : lead + n_times]


def _spindle(times: np.ndarray, cycles: np.ndarray, sign: np.ndarray) -> np.ndarray:
    return sign * np.exp(-((times / 0.42) ** 2)) * np.sin(2 * np.pi * cycles)


def _biphasic(times: np.ndarray, cycles: np.ndarray, sign: np.ndarray) -> np.ndarray:
    return 1.3 * np.exp(-((times / 0.6) ** 2)) * np.sin(2 * np.pi * cycles)


def _blink(times: np.ndarray, cycles: np.ndarray, sign: np.ndarray) -> np.ndarray:
    return np.exp(-((times / 0.12) ** 2))


def _saccade(times: np.ndarray, cycles: np.ndarray, sign: np.ndarray) -> np.ndarray:
    return sign * 0.5 * (1 + np.tanh(times / 0.04)) * np.exp(-np.abs(times) / 0.6)


def _roll(times: np.ndarray, cycles: np.ndarray, sign: np.ndarray) -> np.ndarray:
    return sign * np.sin(1.5 * times)
