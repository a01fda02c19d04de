"""Chances of drawing each window, such that the stages come in wanted class proportions."""

import numpy as np

from sleepjax.core.hypnodensity import softmax

_RIDGE = 0.015
"""The price of a steep tilt. Without it, a rare stage that is spread thinly over all windows would
be matched by drawing the same few again and again."""
_ITERATIONS, _DAMPING, _FITTED = 40, 0.5, 50_000


def chances_for(mix: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The most even chances (n,) under which windows' ``shares`` (n, stages) average near ``mix``.

    They are ``softmax(shares @ tilt)``, where the average falls short by ``_RIDGE * tilt``.
    """
    sample = shares[:: -(-len(shares) // _FITTED)].astype(float)
    tilt = np.zeros(len(mix))
    for _ in range(_ITERATIONS):  # Newton's method, on the convex dual of maximum entropy.
        chances = softmax(sample @ tilt)
        mean = chances @ sample
        spread = (sample.T * chances) @ sample - np.outer(mean, mean)
        step = np.linalg.solve(spread + _RIDGE * np.eye(len(mix)), mix - mean - _RIDGE * tilt)
        tilt += step / max(_DAMPING * abs(step).max(), 1)
    return softmax(shares @ tilt)
