"""Other recorders and montages, simulated on an epoch's measures.

The cohort's signals are gone, but a filter multiplies a band's power, and noise adds to it.
"""

import numpy as np

from sleepjax.core import Stage

# In the order of ``measures``: A5, D5, D4, D3, D2, D1, delta, theta, alpha, beta, gamma.
LOW_HZ = np.array([0.4, 1.4, 2.8, 5.6, 11.0, 22.0, 0.5, 4.0, 8.0, 13.0, 30.0])
HIGH_HZ = np.array([1.6, 3.3, 6.6, 13.0, 26.0, 50.0, 4.0, 8.0, 13.0, 30.0, 45.0])
N_POWERS, _D1, _DELTA = len(LOW_HZ), 5, 6

_FREQS = np.geomspace(LOW_HZ, HIGH_HZ, 12, axis=1)
_OCTAVES = np.log2(np.sqrt(LOW_HZ * HIGH_HZ) / 8) - np.isin(np.arange(N_POWERS), [6, 9]) * 0.3
_BUMPS = np.exp(-0.5 * (np.arange(-4, 3.5, 0.75)[:, None] - _OCTAVES) ** 2 / 0.6**2)
_BUMPS /= np.linalg.norm(_BUMPS, axis=0)
_WIDTHS_HZ = np.array([1.56, 1.56, 3.1, 6.25, 12.5, 22.0, 4.0, 4.5, 5.5, 17.5, 15.5])
_NOISE_ENTROPY = np.log([100, 100, 194, 381, 755, 1503]) - 0.73
"""Entropy of the squares of that many Gaussian coefficients."""
_EYES = np.array([1, 1, 0.7, 0.2, 0, 0, 1, 0.4, 0.1, 0, 0])
_ALPHA = np.array([0, 0, 0.1, 0.8, 0.4, 0, 0, 0.1, 1, 0.2, 0])
_SLOW = np.array([1, 0.8, 0.4, 0.05, 0, 0, 1, 0.35, 0, 0, 0])
_HEART = np.array([0, 0, 0, 0.05, 0.4, 0.9])
_SWEAT = np.array([0.45, 0.1, 0, 0, 0, 0, 0.25, 0, 0, 0, 0, -0.25, -0.12, -0.05, 0, 0, 0])
_JITTER = np.array([0.1, 0.08, 0.06, 0.06, 0.08, 0.1])
_MUSCLE = np.array([0, 0, 0, 0, 0.5, 1, 0, 0, 0, 0.5, 1])


def filtered(
    values: np.ndarray, *, highpass: float = 0.01, lowpass: float = 1e3, order: int = 2
) -> np.ndarray:
    """After Butterworth filters, taking the power within each band to fall as 1/f."""
    response = 1 / (1 + (highpass / _FREQS) ** 4) / (1 + (_FREQS / lowpass) ** (2 * order))
    return _raised(values, np.log(response.mean(1)))


def tilted(values: np.ndarray, slope: float) -> np.ndarray:
    """With ``slope`` more log power for each octave."""
    return _raised(values, slope * _OCTAVES)


def noisy(values: np.ndarray, ratio: float) -> np.ndarray:
    """With white noise of ``ratio`` times the night's median gamma power."""
    noise = np.median(values[:, N_POWERS - 1]) + np.log(ratio * _WIDTHS_HZ / _WIDTHS_HZ[-1])
    powers, entropies = np.logaddexp(values[:, :N_POWERS], noise), values[:, N_POWERS:]
    share = np.exp(noise - powers)[:, :6]
    return np.column_stack([powers, entropies + share * (_NOISE_ENTROPY - entropies)])


def far_from_eyes(values: np.ndarray, y: np.ndarray, share: float) -> np.ndarray:
    """With ``share`` less of the slow activity that eyes add to Fpz-Cz, above all in wake."""
    moving = np.select([y == Stage.W, (y == Stage.N1) | (y == Stage.REM)], [1.0, 0.4])
    if not moving.any():
        return values
    powers, entropies = values[:, :N_POWERS], values[:, N_POWERS:]
    excess = np.maximum(powers - np.quantile(powers[moving > 0], 0.2, axis=0), 0)
    bursts = np.minimum(entropies - (_NOISE_ENTROPY - 0.15), 0)
    lost = np.column_stack([excess * _EYES, bursts * _EYES[:6]])
    return values - share * moving[:, None] * lost


def central(values: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As if over the central region: fewer eye movements, more alpha, and smaller slow waves."""
    values = far_from_eyes(values, y, rng.uniform(0.4, 1))
    delta = values[:, _DELTA, None]
    above_n2 = np.maximum(delta - np.median(delta[y == Stage.N2] if Stage.N2 in y else delta), 0)
    values = _raised(values, -(rng.uniform(0.2, 1.6) + rng.uniform(0, 0.6) * above_n2) * _SLOW)
    alertness = np.select([y == Stage.W, y == Stage.N1], [1.0, 0.3])[:, None]
    return _raised(
        values, alertness * (rng.uniform(0, 0.8) * _ALPHA - rng.uniform(0, 0.3) * _MUSCLE)
    )


def with_artefacts(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Perhaps with a heartbeat, which makes quiet epochs bursty, and with slow, uneven drift."""
    n, values = len(values), values.copy()
    if rng.random() < 0.3:
        fastest = values[:, _D1, None]
        quiet = np.exp(np.minimum(np.median(fastest) - fastest, 0))
        values[:, N_POWERS:] -= rng.uniform(0, 1) * quiet * _HEART
    if rng.random() < 0.4:
        size, bursts = (
            rng.uniform(0.3, 1),
            rng.exponential(size=(n, 1)) * (rng.random((n, 1)) < 0.5),
        )
        uneven = np.c_[0.3 * rng.normal(size=(n, 1)) * _SLOW, rng.normal(size=(n, 6)) * _JITTER]
        values += size * (bursts * _SWEAT + uneven)
    values[:, N_POWERS] -= rng.uniform(0, 0.15) * (rng.random() < 0.5)
    return values


def random_recorder(
    values: np.ndarray, y: np.ndarray, rng: np.random.Generator, central_chance: float = 0.3
) -> np.ndarray:
    """A night as some other montage and amplifier might have recorded it."""
    strength = rng.uniform(0.1, 1.1)

    def curve(size: float, *shape: int) -> np.ndarray:
        return strength * size * rng.normal(size=(*shape, len(_BUMPS))) @ _BUMPS

    if rng.random() < central_chance:
        values = central(values, y, rng)
    if rng.random() < 0.15:
        values = far_from_eyes(values, y, rng.uniform(0, 0.85))
        alertness = np.select([y == Stage.W, y == Stage.N1], [1.0, 0.3])
        values = _raised(values, rng.uniform(0, 1) * alertness[:, None] * _ALPHA)
    swing = values[:, :N_POWERS] - np.median(values[:, :N_POWERS], 0)
    contrast = np.expm1(curve(0.12) + strength * rng.normal(0, 0.25) * _MUSCLE)
    values = _raised(values, contrast * swing + curve(0.12, len(Stage))[y] + curve(0.3))
    values = tilted(values, strength * rng.normal(0, 0.12))
    if rng.random() < 0.25:
        values = noisy(values, np.exp(rng.uniform(-2, 1.5)))
    if rng.random() < 0.6:
        edges = {"highpass": rng.uniform(0.1, 0.9), "lowpass": rng.uniform(22, 50)}
        values = filtered(values, **edges, order=int(rng.choice([1, 2, 4, 8])))
    drift = strength * rng.normal(0, [0.06, 0.03, 0.03, 0.03, 0.05, 0.1])
    return with_artefacts(values + np.r_[np.zeros(N_POWERS), drift], rng)


def _raised(values: np.ndarray, log_gain: np.ndarray) -> np.ndarray:
    return np.column_stack([values[:, :N_POWERS] + log_gain, values[:, N_POWERS:]])
