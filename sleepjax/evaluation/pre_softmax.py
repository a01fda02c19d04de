"""What a model's outputs follow before the softmax and after it (Huijben et al., 6.3 and 6.4)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import STAGE_NAMES, Stage
from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax

SLOW_WAVE_HZ = (0.5, 2.0)
_CHUNK_EPOCHS = 1024


def slow_wave_power(epochs: ArrayLike, sfreq: float) -> np.ndarray:
    """Power from 0.5 to 2 Hz in each of ``epochs`` (n_epochs, n_samples), in its unit squared."""
    epochs = np.asarray(epochs)
    require(epochs.ndim == 2, f"Give one channel, (n_epochs, n_samples); got {epochs.shape}.")
    low, high = SLOW_WAVE_HZ
    require(sfreq > 2 * high, f"Slow waves need a rate above {2 * high:g} Hz, got {sfreq}.")
    n = epochs.shape[1]
    freqs, window = np.fft.rfftfreq(n, 1 / sfreq), np.hanning(n + 1)[:-1]
    band = (freqs >= low) & (freqs <= high)
    power = np.empty(len(epochs))
    for start in range(0, len(epochs), _CHUNK_EPOCHS):
        x = epochs[start : start + _CHUNK_EPOCHS].astype(np.float64)
        x -= x[:, :1].copy()  # so that a flat epoch has a power of exactly 0
        spectrum = np.fft.rfft((x - x.mean(-1, keepdims=True)) * window)
        power[start : start + len(x)] = np.sum(np.abs(spectrum[:, band]) ** 2, -1)
    return power * 2 / (n * np.sum(window**2))


def slow_wave_correlation(
    logits: ArrayLike, power: ArrayLike, stage: int = Stage.N3
) -> dict[str, float]:
    """Pearson's r of log slow-wave power with N3's ``pre_softmax`` and ``post_softmax`` value.

    ``logits`` is (n_epochs, n_classes) and ``power`` (n_epochs,). Flat epochs are left out.
    """
    logits, power = np.asarray(logits, np.float64), np.asarray(power)
    require(
        logits.ndim == 2 and power.shape == logits.shape[:1] and 0 <= stage < logits.shape[1],
        f"Logits {logits.shape} do not fit powers {power.shape} and class {int(stage)}.",
    )
    logits, log_power = logits[power > 0], np.log(power[power > 0])
    return {
        "pre_softmax": _pearson(logits[:, stage], log_power),
        "post_softmax": _pearson(softmax(logits)[:, stage], log_power),
    }


def softmax_alignment(
    logits: ArrayLike, other: ArrayLike, class_names: Sequence[str] = STAGE_NAMES
) -> dict[str, dict[str, float]]:
    """Pearson's r between two models for each class, ``pre_softmax`` and ``post_softmax``.

    Both arguments are logits of the same epochs, (n_epochs, n_classes).
    """
    a, b = np.asarray(logits, np.float64), np.asarray(other, np.float64)
    require(
        a.shape == b.shape == (len(a), len(class_names)),
        f"Expected two arrays (n_epochs, {len(class_names)}), got {a.shape} and {b.shape}.",
    )
    pairs = {"pre_softmax": (a, b), "post_softmax": (softmax(a), softmax(b))}
    return {
        when: {name: _pearson(p[:, i], q[:, i]) for i, name in enumerate(class_names)}
        for when, (p, q) in pairs.items()
    }


def _pearson(a: np.ndarray, b: np.ndarray) -> float:
    """0 where either side is constant."""
    require(len(a) > 1, "A correlation needs at least two epochs with a signal.")
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1))
