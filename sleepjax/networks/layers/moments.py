"""Standardising with running statistics of any shape, and nothing learned."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import statistic

EPSILON = 1e-5

Moments = tuple[Array, Array]
"""A mean and a variance."""


class RunningMoments(nnx.Module):
    """Statistics of ``shape`` over the last axis but one of the input, which has size 1 there."""

    def __init__(self, shape: tuple[int, ...], momentum: float) -> None:
        self.momentum = momentum
        self.mean, self.var = statistic(np.zeros(shape)), statistic(np.ones(shape))

    def __call__(self, x: Float[Array, "... n width"], mode: Mode) -> Float[Array, "... n width"]:
        """``x`` standardised, in float32."""
        x, moments = standardize(x, self.fixed(mode))
        self.track(moments, mode)
        return x

    def fixed(self, mode: Mode) -> Moments | None:
        """The running statistics, unless ``mode`` asks for the batch's."""
        return None if mode.batch_stats else (self.mean[...], self.var[...])

    def track(self, moments: Moments, mode: Mode) -> None:
        """Move towards ``moments``, if they are a batch's."""
        if mode.batch_stats:
            running = self.mean[...], self.var[...]
            self.mean[...], self.var[...] = mode.blend(running, moments, self.momentum)


def standardize(x: Float[Array, "... n width"], fixed: Moments | None) -> tuple[Array, Moments]:
    """``x`` in float32, standardised with ``fixed`` or else over ``n``, and the moments used."""
    x = x.astype(jnp.float32)
    mean, var = fixed or (x.mean(-2, keepdims=True), x.var(-2, keepdims=True))
    return (x - mean) * jax.lax.rsqrt(var + EPSILON), (mean, var)
