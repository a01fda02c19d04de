"""ADAST's attention, which mixes vectors without changing their basis."""

from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.attention import attend
from sleepjax.networks.layers.conv import convolve
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import platform
from sleepjax.networks.layers.sliding import Sliding
from sleepjax.networks.layers.weights import Rng, param


class SelfAttention(nnx.Module):
    """One head with queries and keys of half the width, and no value projection.

    As published, the scores are not scaled and the mixture replaces the input. With
    ``residual``, they are scaled, and the mixture is added with a learned gain from 0.1.
    """

    def __init__(self, dim: int, rng: Rng, *, residual: bool = False) -> None:
        width = max(dim // 2, 1)
        self.query, self.key = Linear(dim, width, rng), Linear(dim, width, rng)
        self.gain = nnx.data(param([0.1]) if residual else None)

    @named
    def __call__(self, x: Float[Array, "n tokens d"], mode: Mode) -> Float[Array, "n tokens d"]:
        scale = 1.0 if self.gain is None else None
        query, key = (_project(linear, x)[:, :, None] for linear in (self.query, self.key))
        mixture = attend(query, key, x[:, :, None], mode, scale=scale)[:, :, 0]
        return mixture if self.gain is None else x + self.gain[...].astype(x.dtype) * mixture


def _project(linear: Linear, x: Float[Array, "n tokens d"]) -> Float[Array, "n tokens width"]:
    """``linear(x)``. On a GPU a convolution of one tap reads cuDNN's maps in their own layout."""
    if platform() != "gpu" or linear.bias is None:
        return linear(x)
    y = convolve(x, linear.kernel[...][None], Sliding(1, 1, 0, x.shape[1]))
    return y + linear.bias[...].astype(x.dtype)
