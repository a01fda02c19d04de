"""Dense layers."""

from collections.abc import Sequence
from itertools import pairwise

import jax
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import as_matrix
from sleepjax.networks.layers.weights import Rng, uniform


class Linear(nnx.Module):
    """``x @ kernel + bias`` over the last axis, computed in the type of ``x``."""

    def __init__(self, n_in: int, n_out: int, rng: Rng, *, bias: bool = True) -> None:
        self.kernel = uniform(rng, (n_in, n_out), n_in)
        self.bias = uniform(rng, (n_out,), n_in) if bias else nnx.data(None)

    @named
    def __call__(self, x: Float[Array, "*batch n_in"]) -> Float[Array, "*batch n_out"]:
        y = as_matrix(x) @ self.kernel[...].astype(x.dtype)
        if self.bias is not None:
            y = y + self.bias[...].astype(x.dtype)
        return y.reshape(*x.shape[:-1], -1)


class MLP(nnx.Module):
    """Linear layers through ``widths``, input first, with a ReLU between each two."""

    def __init__(self, widths: Sequence[int], rng: Rng) -> None:
        self.layers = nnx.List([Linear(a, b, rng) for a, b in pairwise(widths)])

    def __call__(self, x: Float[Array, "*batch n_in"]) -> Float[Array, "*batch n_out"]:
        for i, layer in enumerate(self.layers):
            x = layer(jax.nn.relu(x) if i else x)
        return x
