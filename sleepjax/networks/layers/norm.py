"""Normalisation layers. Statistics are always float32."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import as_matrix
from sleepjax.networks.layers.weights import param, statistic


class BatchNorm(nnx.Module):
    """Batch norm over all but the last axis, with PyTorch's unbiased running variance.

    Turn ``learn_bias`` off where a later batch norm undoes the bias. Its gradient is then only
    rounding noise, which Adam turns into a random walk that depends on the number of devices.
    """

    def __init__(
        self, width: int, *, momentum: float = 0.9, epsilon: float = 1e-5, learn_bias: bool = True
    ) -> None:
        self.momentum, self.epsilon, self.learn_bias = momentum, epsilon, learn_bias
        self.scale, self.bias = param(np.ones(width)), param(np.zeros(width))
        self.mean, self.var = statistic(np.zeros(width)), statistic(np.ones(width))

    @named
    def __call__(self, x: Float[Array, "*batch width"], mode: Mode) -> Float[Array, "*batch width"]:
        rows = as_matrix(x).astype(jnp.float32)
        mean, var = self.mean[...], self.var[...]
        if mode.batch_stats:
            axes = tuple(range(rows.ndim - 1))
            mean = rows.mean(axes)
            var = jnp.square(rows - mean).mean(axes)
            self.track(mean, var, rows.size // len(mean), mode)
        bias = self.bias[...] if self.learn_bias else jax.lax.stop_gradient(self.bias[...])
        return ((rows - mean) * self.gain(var) + bias).astype(x.dtype).reshape(x.shape)

    def gain(self, var: Array) -> Array:
        """The factor on centred values whose variance is ``var``."""
        return self.scale[...] * jax.lax.rsqrt(var + self.epsilon)

    def track(self, mean: Array, var: Array, count: int, mode: Mode) -> None:
        """Move the running statistics towards those of a batch of ``count`` values."""
        seen = mean, var * count / max(count - 1, 1)
        mean, var = mode.blend((self.mean[...], self.var[...]), seen, self.momentum)
        self.mean.set_value(mean)
        self.var.set_value(var)


class LayerNorm(nnx.Module):
    """Layer norm over the last axis."""

    def __init__(self, width: int, *, epsilon: float = 1e-5) -> None:
        self.epsilon = epsilon
        self.scale, self.bias = param(np.ones(width)), param(np.zeros(width))

    @named
    def __call__(self, x: Float[Array, "*batch width"]) -> Float[Array, "*batch width"]:
        centered = x.astype(jnp.float32) - x.mean(-1, jnp.float32, keepdims=True)
        scale = jax.lax.rsqrt(jnp.square(centered).mean(-1, keepdims=True) + self.epsilon)
        return (centered * scale * self.scale[...] + self.bias[...]).astype(x.dtype)
