"""Simulated artefacts. Each takes a stretch of EEG, scaled to a standard deviation of 1 a night.

Sizes and shapes are drawn anew for each stretch. 1 stands for about 25 µV.
"""

from collections.abc import Callable

import numpy as np

from sleepjax.core import EPOCH_S
from sleepjax.core.filtering import runs

Fault = Callable[[np.ndarray, float, np.random.Generator], np.ndarray]


def ruin(
    x: np.ndarray, sfreq: float, fault: Fault, where: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """``x`` with ``fault`` in each run of the epochs ``where``."""
    center, spread = np.median(x), x.std()
    x = (x - center) / spread
    for start, stop in np.rint(runs(where) * EPOCH_S * sfreq).astype(int):
        x[start:stop] = fault(x[start:stop], sfreq, rng)
    return x * spread + center


def stretches(n_epochs: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """A mask of this ``share`` of a night, in stretches of 30 s to 20 min."""
    where = np.zeros(n_epochs, bool)
    while (wanted := round(share * n_epochs) - where.sum()) > 0:
        start = rng.integers(n_epochs)
        where[start : start + min(wanted, round(40 ** rng.random()))] = True
    return where


def flat(x: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Nothing at all: what the loss of those epochs costs by itself."""
    return np.zeros_like(x)


def disconnected(x: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """An amplifier's white or pink noise of 0.5 to 3 µV, at times with drift and hum."""
    noise = rng.uniform(0.02, 0.12) * _noise(len(x), sfreq, rng, slope=rng.choice([0, 1]))
    drift = rng.choice([0, 1]) * _noise(len(x), sfreq, rng, (0, 0.1))
    return noise + drift + rng.choice([0, 0.5]) * _mains(len(x), sfreq, rng)


def hum(x: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """50 or 60 Hz of 100 to 500 µV, at times with harmonics."""
    return x + rng.uniform(4, 20) * _mains(len(x), sfreq, rng, rng.choice([0, 0.1]))


def noise(x: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """White or pink noise of 50 to 200 µV rms."""
    return x + rng.uniform(2, 8) * _noise(len(x), sfreq, rng, slope=rng.choice([0, 1]))


def muscle(x: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Bursts from 20 to 100 Hz of 75 to 200 µV rms, for about two thirds of the time."""
    bursts = _noise(len(x), sfreq, rng, (0, 0.5)) > -0.45
    band = (min(20, sfreq / 4), 100)
    return x + rng.uniform(3, 8) * bursts * _noise(len(x), sfreq, rng, band)


def pops(x: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """One to six steps an epoch, of 200 to 1,000 µV, which decay within 0.05 to 1 s."""
    x, epoch = x.copy(), round(EPOCH_S * sfreq)
    for first in range(0, len(x) - 1, epoch):
        for start in rng.integers(0, epoch - round(sfreq), rng.integers(1, 7)):
            rest = x[first + start : first + epoch]
            decay = np.exp(-np.arange(len(rest)) / sfreq / rng.uniform(0.05, 1))
            rest += rng.choice([-1, 1]) * rng.uniform(8, 40) * decay
    return x


def movement(x: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Swings under 3 Hz of 200 to 600 µV rms, for 4 to 30 s of each epoch."""
    swings, epoch = _noise(len(x), sfreq, rng, (0.2, 3), 1), round(EPOCH_S * sfreq)
    envelope = np.zeros(len(x))
    for first in range(0, len(x) - 1, epoch):
        n = round(rng.uniform(4, EPOCH_S) * sfreq)
        part = envelope[first + rng.integers(epoch - n + 1) :][:n]
        part += rng.uniform(8, 24) * np.hanning(len(part)) ** 0.5
    return x + envelope * swings


def heartbeat(x: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """P, Q, R, S and T waves at 45 to 100 a minute, with an R wave of 75 to 250 µV."""
    times, gap = np.arange(len(x)) / sfreq, 60 / rng.uniform(45, 100)
    beats = np.cumsum(rng.normal(gap, 0.05 * gap, round(times[-1] / gap * 1.2) + 2)) - gap
    lag = times - beats[np.searchsorted((beats[1:] + beats[:-1]) / 2, times)]
    waves = [(-0.16, 0.025, 0.1), (-0.03, 0.01, -0.1), (0, rng.uniform(0.008, 0.018), 1)]
    waves += [(0.03, 0.01, -0.25), (0.22, 0.04, 0.25)]
    ecg = sum(height * np.exp(-0.5 * ((lag - at) / width) ** 2) for at, width, height in waves)
    return x + rng.choice([-1, 1]) * rng.uniform(3, 10) * ecg


FAULTS: dict[str, Fault] = {
    "Disconnected lead": disconnected,
    "Mains hum": hum,
    "Broadband noise": noise,
    "Muscle": muscle,
    "Pops": pops,
    "Movement": movement,
    "Heartbeat": heartbeat,
    "Flat, for comparison": flat,
}


def _noise(
    n: int,
    sfreq: float,
    rng: np.random.Generator,
    band: tuple[float, float] = (0, np.inf),
    slope: float = 0,
) -> np.ndarray:
    """Noise of variance 1 within ``band``, whose power falls as frequency to the ``slope``."""
    freqs = np.fft.rfftfreq(n, 1 / sfreq)
    shape = ((freqs > band[0]) & (freqs <= band[1])) / np.maximum(freqs, 0.3) ** (slope / 2)
    x = np.fft.irfft(np.fft.rfft(rng.standard_normal(n)) * shape, n)
    return x / x.std()


def _mains(n: int, sfreq: float, rng: np.random.Generator, harmonics: float = 0) -> np.ndarray:
    hz = rng.choice([50, 60]) + rng.uniform(-0.1, 0.1)
    phase = 2 * np.pi * (hz * np.arange(n) / sfreq + rng.random())
    return np.sin(phase) + harmonics * (np.sin(2 * phase) + np.sin(3 * phase))
