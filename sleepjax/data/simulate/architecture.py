"""The course of a simulated night: its stages, and how they blend into each other."""

import numpy as np

from sleepjax.core import Stage

BLOCKS_PER_EPOCH = 10
_CYCLE_EPOCHS = 180
_CYCLE = np.array([Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.N2, Stage.REM])
_FIRST_SHARES = np.array([0.13, 0.08, 0.20, 0.29, 0.14, 0.16])
_LAST_SHARES = np.array([0.06, 0.05, 0.30, 0.04, 0.23, 0.32])
_AROUSALS_PER_EPOCH = 0.015
# Row s: how much of each stage's signal seeps into a stretch that is scored s.
_SEEPAGE = np.array(
    [
        [0.00, 0.35, 0.00, 0.00, 0.10],
        [0.30, 0.00, 0.30, 0.00, 0.35],
        [0.03, 0.20, 0.00, 0.25, 0.08],
        [0.00, 0.00, 0.40, 0.00, 0.00],
        [0.08, 0.35, 0.12, 0.00, 0.00],
    ]
)


def slow_noise(rng: np.random.Generator, n: int, width: int, n_series: int = 1) -> np.ndarray:
    """Standard normal noise, (n, n_series), that changes over about ``width`` steps."""
    kernel = np.hanning(width + 2)[1:-1]
    kernel /= np.linalg.norm(kernel)
    white = rng.standard_normal((n_series, n + width - 1))
    return np.stack([np.convolve(series, kernel, "valid") for series in white], -1)


def draw_stages(rng: np.random.Generator, n_epochs: int) -> np.ndarray:
    """Cycles of about 90 minutes, with N3 early, REM late and brief arousals.

    A short night is one compressed cycle, so six epochs already hold every stage.
    """
    n_cycles = max(1, round(n_epochs / _CYCLE_EPOCHS))
    shares = np.linspace(_FIRST_SHARES, _LAST_SHARES, n_cycles).ravel()
    shares *= rng.lognormal(0, 0.25, shares.shape)
    lengths = 1 + rng.multinomial(max(n_epochs - len(shares), 0), shares / shares.sum())
    stages = np.repeat(np.tile(_CYCLE, n_cycles), lengths)
    for stop, length in zip(np.cumsum(lengths), lengths, strict=True):
        # An arousal spares the first epoch of its run, so that no stage disappears.
        for offset in 1 + np.flatnonzero(rng.random(length - 1) < _AROUSALS_PER_EPOCH):
            arousal = np.repeat([Stage.W, Stage.N1], [rng.integers(0, 3), rng.integers(1, 3)])
            place = stages[stop - length + offset : stop][: len(arousal)]
            place[:] = arousal[: len(place)]
    return stages[:n_epochs]


def blend(rng: np.random.Generator, stages: np.ndarray) -> np.ndarray:
    """Each stage's share of the signal in every block of 3 s, shape (n_blocks, 5).

    Changes of stage are gradual and miss the epoch's edge, and kindred stages seep in.
    """
    n_blocks = len(stages) * BLOCKS_PER_EPOCH
    place = np.arange(n_blocks) + 4 * slow_noise(rng, n_blocks, 30)[:, 0]
    current = stages[np.clip(place // BLOCKS_PER_EPOCH, 0, len(stages) - 1).astype(int)]
    seepage = _SEEPAGE[current] * np.exp(1.1 * slow_noise(rng, n_blocks, 40, 5) - 0.4)
    shares = np.pad(np.eye(5)[current] + seepage, ((7, 7), (0, 0)), "edge")
    shares = np.lib.stride_tricks.sliding_window_view(shares, 15, axis=0) @ np.hanning(15)
    return shares / shares.sum(-1, keepdims=True)
