"""ADAST's attention, which mixes vectors without changing their basis."""

from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.attention import attend
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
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

    def __call__(self, x: Float[Array, "n tokens d"], mode: Mode) -> Float[Array, "n tokens d"]:
        head = x[:, :, None]
        scale = 1.0 if self.gain is None else None
        mixture = attend(self.query(head), self.key(head), head, mode, scale=scale)[:, :, 0]
        return mixture if self.gain is None else x + self.gain[...].astype(x.dtype) * mixture
