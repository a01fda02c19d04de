"""A simulated shift of their own for each person of a store of the 19 features."""

import dataclasses
from typing import Literal

import numpy as np

from sleepjax.data.store import Store

Shift = Literal["none", "recorder", "random"]

_SCALE_HZ, _BAND_HZ = np.array([0.8, 2.2, 4.4, 8.8, 17.5, 35]), np.array([1.5, 5.7, 10, 20, 37])
_SCALE_WIDTHS = np.log([1.56, 1.56, 3.1, 6.25, 12.5, 25])
_BAND_WIDTHS = np.log([4, 4.5, 5.5, 17.5, 15.5])
_NOISE_ENTROPY = np.log([100, 100, 194, 381, 755, 1503]) - 0.73


def shifted(store: Store, shift: Shift, seed: int) -> Store:
    """``store`` with each person's nights changed alike. No label is read."""
    if shift == "none":
        return store
    x, spread = np.array(store.x), np.std(store.x[store.flags == 0], 0)
    for i, person in enumerate(store.subjects):
        rows, rng = store.select([person]).rows, np.random.default_rng([seed, i])
        own = x[rows].astype(float)
        x[rows] = _recorder(own, rng) if shift == "recorder" else _random(own, spread, rng)
    return dataclasses.replace(store, x=x, digest=f"{store.digest}-{shift}-{seed}")


def _random(x: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each feature moved by about half its spread, and scaled by about 15%."""
    mean, (scale, offset) = x.mean(0), rng.normal(size=(2, x.shape[1]))
    return mean + (x - mean) * np.exp(0.15 * scale) + 0.5 * spread * offset


def _recorder(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Another gain, a tilted and uneven frequency response, and for half the people white noise."""
    gain, tilt, bumps = rng.normal(0, 0.7), rng.normal(0, 0.25), rng.normal(0, 0.3, 4)

    def response(hertz: np.ndarray) -> np.ndarray:
        return gain + tilt * np.log2(hertz / 8) + np.interp(np.log2(hertz), [0, 2, 3.5, 5], bumps)

    def total(powers: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(powers, 1, keepdims=True)

    def entropy(shares: np.ndarray) -> np.ndarray:
        return -(np.exp(shares) * (shares - _BAND_WIDTHS)).sum(1, keepdims=True)

    energies, entropies, shares, spectral, edge = np.split(x, [6, 12, 17, 18], 1)
    bands = shares + total(energies[:, 2:5]) - total(shares[:, 1:4]) + response(_BAND_HZ)
    energies = energies + response(_SCALE_HZ)
    if rng.random() < 0.5:
        density = np.median(energies[:, -1]) - _SCALE_WIDTHS[-1] + rng.uniform(-1, 1.5)
        noisy = np.logaddexp(energies, density + _SCALE_WIDTHS)
        entropies = entropies + (1 - np.exp(energies - noisy)) * (_NOISE_ENTROPY - entropies)
        energies, bands = noisy, np.logaddexp(bands, density + _BAND_WIDTHS)
    new = bands - total(bands) + total(shares)
    edge = (edge * np.exp((new - shares)[:, 2:4].mean(1, keepdims=True) / 2)).clip(0.5, 48)
    return np.c_[energies, entropies, new, spectral + entropy(new) - entropy(shares), edge]
