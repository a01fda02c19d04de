"""Taking each frequency's mean off a night's log spectrogram, while it is still a waveform."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sleepjax.core import EPOCH_S
from sleepjax.core.filtering import resample

_FRAME_S, _MOST_EPOCHS, _DEEPEST = 2.0, 512, 1e-4


def whiten(epochs: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """``epochs`` (n, samples) behind the zero-phase filter that flattens their mean log spectrum.

    The spectrum is that of the ``sound`` epochs, in SeqSleepNet's frames.
    """
    sfreq = epochs.shape[1] / EPOCH_S
    length, rows = max(round(_FRAME_S * sfreq), 2), np.flatnonzero(sound)
    chosen = epochs[rows[:: -(-len(rows) // _MOST_EPOCHS)]]
    frames = sliding_window_view(chosen - chosen.mean(), length, -1)[:, :: length // 2]
    magnitudes = abs(np.fft.rfft(frames * np.hamming(length)))
    if not magnitudes.any():
        return epochs
    level = np.log(magnitudes + _DEEPEST * magnitudes.mean()).mean((0, 1))
    hertz = np.fft.rfftfreq(length, 1 / sfreq)

    def gain(freqs: np.ndarray) -> np.ndarray:
        return np.exp(level.mean() - np.interp(freqs, hertz, level))

    flat = resample(epochs.ravel(), sfreq, sfreq, epochs.size, gain=gain, margin_s=4 * _FRAME_S)
    return flat[: epochs.size].reshape(epochs.shape)
