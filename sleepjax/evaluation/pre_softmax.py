"""What a model's outputs follow before the softmax and after it (Huijben et al., 6.3 and 6.4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import EPOCH_S, STAGE_NAMES
from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax
from sleepjax.core.stages import MERGED_STAGES
from sleepjax.evaluation.inputs import as_recording

SLOW_WAVE_HZ = (0.5, 2.0)
_CHUNK_EPOCHS = 1024


def slow_wave_power(epochs: Any, sfreq: float | None = None) -> np.ndarray:
    """Power from 0.5 to 2 Hz in each epoch.

    Parameters
    ----------
    epochs : array of shape (n_epochs, n_samples), or any recording
        One channel. Of a recording, the first that :func:`~sleepjax.read_recording` gives.
    sfreq : float, optional
        The sampling rate of an array, in Hz.

    Returns
    -------
    ndarray, shape (n_epochs,)
        In the signal's unit squared, which for a recording is µV². It is 0 for a flat epoch, and
        for one with a gap in the recording.
    """
    if sfreq is None or np.ndim(epochs) != 2 or hasattr(epochs, "columns"):
        night = as_recording(epochs if sfreq is None else (epochs, sfreq))
        sfreq = night.sfreq
        starts = np.round(np.arange(night.n_epochs) * EPOCH_S * sfreq).astype(int)
        places = starts[:, None] + np.arange(int(EPOCH_S * sfreq))
        epochs = night.data[:, 0].take(places, mode="clip")
        epochs[np.isnan(epochs).any(-1)] = 0
    epochs = np.asarray(epochs)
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
    logits: ArrayLike, power: ArrayLike, stage: int | None = None
) -> dict[str, float]:
    """Pearson's r of log slow-wave power with N3's output, before and after the softmax.

    Parameters
    ----------
    logits : array, shape (n_epochs, n_classes)
        A model's output before the softmax.
    power : array, shape (n_epochs,)
        What :func:`~sleepjax.evaluation.slow_wave_power` gives. Epochs with a power of 0 are left
        out.
    stage : int, optional
        The column of deep sleep. By default N3 among five classes, and Deep among four.

    Returns
    -------
    dict
        The two correlations, under ``pre_softmax`` and ``post_softmax``.
    """
    logits, power = np.asarray(logits, np.float64), np.asarray(power)
    stage = deep_column(logits, stage)
    require(
        logits.ndim == 2 and power.shape == logits.shape[:1] and 0 <= stage < logits.shape[1],
        f"Logits {logits.shape} do not fit powers {power.shape} and class {int(stage)}.",
    )
    logits, log_power = logits[power > 0], np.log(power[power > 0])
    return {
        "pre_softmax": _pearson(logits[:, stage], log_power),
        "post_softmax": _pearson(softmax(logits)[:, stage], log_power),
    }


def deep_column(logits: np.ndarray, stage: int | None) -> int:
    """``stage``, or else the column of N3 among five stages and of Deep among four."""
    if stage is not None:
        return stage
    require(logits.ndim == 2, f"Expected shape (n_epochs, n_classes), got {logits.shape}.")
    held = list(MERGED_STAGES.get(logits.shape[1], {}).values())
    require(("N3",) in held, f"Which of {logits.shape[1]} classes is deep sleep? Give stage=.")
    return held.index(("N3",))


def softmax_alignment(
    logits: ArrayLike, other: ArrayLike, class_names: Sequence[str] = STAGE_NAMES
) -> dict[str, dict[str, float]]:
    """Pearson's r between two models for each class, before and after the softmax.

    Parameters
    ----------
    logits, other : array, shape (n_epochs, n_classes)
        Two models' outputs for the same epochs, before the softmax.
    class_names : sequence of str
        The name of each class, in the order of the columns.

    Returns
    -------
    dict
        Under ``pre_softmax`` and ``post_softmax``, the correlation by class name.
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
