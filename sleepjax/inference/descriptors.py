"""A few numbers for each epoch, in which a change of recorder is a shift."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sleepjax.core import InputSpec
from sleepjax.networks.addons.align import frame_length

_BANDS, _CHUNK = 16, 64
_FLOOR = 1e-4
"""Share of an epoch's mean power added at each frequency, so that an empty band is not noise."""


def descriptors(x: np.ndarray, spec: InputSpec) -> np.ndarray:
    """Feature vectors as they are, or the log power of each band and channel: (n_epochs, d)."""
    if not spec.is_waveform:
        return np.asarray(x, float)
    edges = band_edges(spec)
    power = np.add.reduceat(spectra(x, spec), edges[:-1], 1) / np.diff(edges)[:, None]
    return np.log(power).reshape(len(x), (len(edges) - 1) * len(spec.ch_names))


def descriptor_names(spec: InputSpec) -> tuple[str, ...]:
    """What each of the :func:`descriptors` is."""
    if not spec.is_waveform:
        return spec.feature_names
    hertz = band_centers(spec) * spec.sfreq / frame_length(spec)
    return tuple(f"{name} near {f:.3g} Hz" for f in hertz for name in spec.ch_names)


def band_edges(spec: InputSpec) -> np.ndarray:
    """Bins of :func:`spectra` at which the bands start, evenly spaced in log frequency."""
    edges = np.geomspace(1, frame_length(spec) // 2 + 1, _BANDS + 1).round().astype(int)
    return np.array(sorted({0, *edges.tolist()}))


def band_centers(spec: InputSpec) -> np.ndarray:
    """The middle of each band, in bins."""
    edges = band_edges(spec)
    return (edges[:-1] + edges[1:] - 1) / 2


def spectra(x: np.ndarray, spec: InputSpec) -> np.ndarray:
    """Welch's estimate for each epoch, up to a constant: (n_epochs, frequencies, channels)."""
    length = frame_length(spec)
    taper = np.hanning(length + 1)[:-1].astype(np.float32)
    power = np.empty((len(x), x.shape[2], length // 2 + 1))
    for start in range(0, len(x), _CHUNK):
        epochs = x[start : start + _CHUNK].swapaxes(1, 2)
        centered = epochs - epochs.mean(-1, keepdims=True)
        frames = sliding_window_view(centered, length, -1)[:, :, :: length // 2]
        power[start : start + _CHUNK] = np.square(
            abs(np.fft.rfft(frames * taper)), dtype=float
        ).mean(2)
    return (power + _FLOOR * power.mean(-1, keepdims=True) + 1e-30).swapaxes(1, 2)
