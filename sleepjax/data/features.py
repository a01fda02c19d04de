"""Nineteen wavelet and spectral features of an epoch of one EEG channel."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sleepjax.core import EPOCH_S
from sleepjax.core.errors import require

SFREQ = 100.0
"""The rate at which the features are defined."""

SCALES = ("A5", "D5", "D4", "D3", "D2", "D1")
BANDS_HZ = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}
FEATURE_NAMES = (
    *(f"log_energy_{scale}" for scale in SCALES),
    *(f"entropy_{scale}" for scale in SCALES),
    *(f"log_rel_{band}" for band in BANDS_HZ),
    "spectral_entropy",
    "sef95",
)

_THREADS = 2
_N_SAMPLES, _FRAME = round(SFREQ * EPOCH_S), 200
_CHUNK = 32
"""Epochs at a time, so that the work stays in the processor's cache."""


def compute_features(epochs: np.ndarray) -> np.ndarray:
    """The features in :data:`FEATURE_NAMES`, with natural logarithms.

    For each scale of a five-level db4 transform: the log energy of its coefficients, and the
    entropy of their squares. From the mean spectrum of 2-s Hann frames: the log share of five
    bands, its entropy, and the frequency under which 95% of it lies.

    Parameters
    ----------
    epochs : ndarray, shape (n_epochs, n_samples)
        30 s each, in µV. At a rate other than 100 Hz each is resampled first.

    Returns
    -------
    ndarray of float32, shape (n_epochs, 19)

    Examples
    --------
    >>> from sleepjax.data import FEATURE_NAMES, compute_features
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * np.arange(3000) / 100)
    >>> float(compute_features(alpha[None])[0, FEATURE_NAMES.index("sef95")])
    10.5
    """
    require(
        np.ndim(epochs) == 2, f"epochs must have shape (n_epochs, n_samples): {np.shape(epochs)}."
    )
    features = np.empty((len(epochs), len(FEATURE_NAMES)), np.float32)
    errors = np.geterr()

    def fill(start: int) -> None:
        with np.errstate(**errors):  # Each thread has its own.
            x = _at_rate(np.array(epochs[start : start + _CHUNK], np.float32))
            features[start : start + _CHUNK] = np.column_stack([*_wavelets(x), *_spectrum(x)])

    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(fill, range(0, len(epochs), _CHUNK)))
    return features


def _at_rate(x: np.ndarray) -> np.ndarray:
    if x.shape[1] == _N_SAMPLES:
        return x
    spectrum = np.fft.rfft(np.concatenate([x, x[:, ::-1]], 1), norm="forward")
    return np.fft.irfft(spectrum, 2 * _N_SAMPLES, norm="forward")[:, :_N_SAMPLES]


def _wavelets(x: np.ndarray) -> list[np.ndarray]:
    import pywt

    squares = [np.square(c, out=c) for c in pywt.wavedec(x, "db4", "symmetric", len(SCALES) - 1)]
    return [*(np.log(s.sum(1) + 1e-6) for s in squares), *map(_entropy, squares)]


def _spectrum(x: np.ndarray) -> list[np.ndarray]:
    hop = _FRAME // 2
    window = np.hanning(_FRAME + 1)[:-1]
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(x, ((0, 0), (hop, hop))), _FRAME, 1)
    tapered = frames[:, ::hop] * (window / window.mean()).astype(np.float32)
    spectra = np.fft.rfft(tapered, norm="forward")
    parts = spectra.view(np.float32)
    sums = np.einsum("eft,eft->et", parts, parts).astype(np.float64)
    power = (sums[:, ::2] + sums[:, 1::2]) / parts.shape[1]
    freqs = np.fft.rfftfreq(_FRAME, 1 / SFREQ)
    shares = power / np.maximum(power.sum(1, keepdims=True), 1e-300)
    bands = [shares[:, (freqs >= low) & (freqs <= high)].sum(1) for low, high in BANDS_HZ.values()]
    edge = freqs[np.argmax(shares.cumsum(1) >= 0.95, 1)]
    return [*(np.log(band + 1e-9) for band in bands), _entropy(power), edge]


def _entropy(power: np.ndarray) -> np.ndarray:
    shares = power / (power.sum(1, keepdims=True) + 1)
    logs = shares + 1e-12
    return -np.einsum("et,et->e", shares, np.log(logs, out=logs))
