"""Initial weights, drawn by NumPy so that building a network compiles nothing."""

import jax
import numpy as np
from flax import nnx
from numpy.typing import ArrayLike

Rng = np.random.Generator


def param(values: ArrayLike) -> nnx.Param:
    """A trained float32 array."""
    return nnx.Param(jax.device_put(np.asarray(values, np.float32)))


def statistic(values: ArrayLike) -> nnx.BatchStat:
    """A float32 array that is saved with the weights but has no gradient."""
    return nnx.BatchStat(jax.device_put(np.asarray(values, np.float32)))


def uniform(rng: Rng, shape: tuple[int, ...], fan_in: int) -> nnx.Param:
    """PyTorch's default, which the papers rely on: uniform within ±1/√fan_in."""
    return param(rng.uniform(-1, 1, shape) / np.sqrt(fan_in))
