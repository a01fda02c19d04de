"""A bidirectional GRU."""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import per_device
from sleepjax.networks.layers.weights import Rng, uniform


class BiGRU(nnx.Module):
    """Both directions in one scan, with the input projections lifted out of it."""

    def __init__(self, n_in: int, hidden: int, rng: Rng) -> None:
        self.input = Linear(n_in, 6 * hidden, rng)
        self.recurrent = uniform(rng, (2, hidden, 3 * hidden), hidden)

    @named
    def __call__(self, x: Float[Array, "n time n_in"]) -> Float[Array, "n time 2*hidden"]:
        return per_device(BiGRU._run, x, shared=(self,))

    def _run(self, x: Array) -> Array:
        kernel = self.recurrent[...].astype(x.dtype)
        forward, backward = jnp.split(self.input(x.swapaxes(0, 1)), 2, -1)

        def advance(h: Array, inputs: Array) -> tuple[Array, Array]:
            x_reset, x_update, x_new = jnp.split(inputs, 3, -1)
            h_reset, h_update, h_new = jnp.split(h @ kernel, 3, -1)
            new = jnp.tanh(x_new + jax.nn.sigmoid(x_reset + h_reset) * h_new)
            h = new + jax.nn.sigmoid(x_update + h_update) * (h - new)
            return h, h

        start = jnp.zeros((2, len(x), kernel.shape[1]), x.dtype)
        _, h = jax.lax.scan(advance, start, jnp.stack([forward, backward[::-1]], 1))
        return jnp.concatenate([h[:, 0], h[::-1, 1]], -1).swapaxes(0, 1)
