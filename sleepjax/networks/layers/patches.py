"""The moments of a convolution of a few taps, without the convolution."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.networks.layers.moments import Moments
from sleepjax.networks.layers.sliding import Sliding


def patches(x: Float[Array, "n time n_in"], windows: Sliding) -> list[Float[Array, "n steps"]]:
    """What each row of the flattened (size, n_in) kernel multiplies, in float32."""
    taps = windows.taps(windows.strides(x.astype(jnp.float32)))
    return [tap[..., channel] for tap in taps for channel in range(x.shape[-1])]


def patch_moments(taps: list[Array], kernel: Float[Array, "size n_in n_out"]) -> Moments:
    """The mean and variance of each output channel, from the covariance of the patches."""
    stacked, matrix = jnp.stack(taps), kernel.reshape(len(taps), -1)
    mean = stacked.mean((1, 2), keepdims=True)
    centered = stacked - mean
    covariance = (centered[:, None] * centered).mean((2, 3))
    var = (matrix[:, None] * covariance[..., None] * matrix).sum((0, 1))
    return (mean[:, 0] * matrix).sum(0), jnp.maximum(var, 0)
