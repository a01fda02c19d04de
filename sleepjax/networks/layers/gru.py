"""A bidirectional GRU."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import per_device
from sleepjax.networks.layers.weights import Rng, uniform


class BiGRU(nnx.Module):
    """Both directions in one scan, with the input projections lifted out of it.

    With ``state_bias``, the state's term has a bias of its own, as in PyTorch.
    """

    def __init__(self, n_in: int, hidden: int, rng: Rng, *, state_bias: bool = False) -> None:
        self.input = Linear(n_in, 6 * hidden, rng)
        self.recurrent = uniform(rng, (2, hidden, 3 * hidden), hidden)
        self.state_bias = nnx.data(uniform(rng, (2, 1, 3 * hidden), hidden) if state_bias else None)

    @named
    def __call__(self, x: Float[Array, "n time n_in"]) -> Float[Array, "n time 2*hidden"]:
        return per_device(BiGRU._run, x, shared=(self,))

    def _run(self, x: Array) -> Array:
        kernel, bias = self._state_weights(x.dtype)
        forward, backward = jnp.split(self.input(x.swapaxes(0, 1)), 2, -1)

        def advance(h: Array, inputs: Array) -> tuple[Array, Array]:
            h = _cell(inputs, h @ kernel + bias, h, jax.nn.sigmoid)
            return h, h

        start = jnp.zeros((2, len(x), kernel.shape[1]), x.dtype)
        _, h = jax.lax.scan(advance, start, jnp.stack([forward, backward[::-1]], 1))
        return jnp.concatenate([h[:, 0], h[::-1, 1]], -1).swapaxes(0, 1)

    def in_cache(self, x: Float[Array, "n time d"]) -> tuple[Array, Array]:
        """Each direction's (time, n, hidden) states, for a CPU: no gates are ever stored.

        ``x`` may stand for several copies of itself side by side.
        """
        assert self.input.bias is not None
        kernel = self.input.kernel[...].reshape(-1, x.shape[-1], self.input.kernel.shape[1]).sum(0)
        kernels, biases = (
            jnp.split(a.astype(x.dtype), 2, -1) for a in (kernel, self.input.bias[...])
        )
        recurrent, bias = self._state_weights(x.dtype)

        def direction(d: int) -> Array:
            def advance(h: Array, x: Array) -> tuple[Array, Array]:
                h = _cell(x @ kernels[d] + biases[d], h @ recurrent[d] + bias[d], h, _by_tanh)
                return h, h

            start = jnp.zeros((len(x), recurrent.shape[1]), x.dtype)
            return jax.lax.scan(advance, start, x.swapaxes(0, 1), reverse=bool(d))[1]

        return direction(0), direction(1)

    def _state_weights(self, dtype: Any) -> tuple[Array, Array]:
        bias = jnp.zeros((2, 1, 1)) if self.state_bias is None else self.state_bias[...]
        return self.recurrent[...].astype(dtype), bias.astype(dtype)


def _cell(of_input: Array, of_state: Array, h: Array, sigmoid: Callable[[Array], Array]) -> Array:
    x_reset, x_update, x_new = jnp.split(of_input, 3, -1)
    h_reset, h_update, h_new = jnp.split(of_state, 3, -1)
    new = jnp.tanh(x_new + sigmoid(x_reset + h_reset) * h_new)
    return new + sigmoid(x_update + h_update) * (h - new)


def _by_tanh(x: Array) -> Array:
    """The sigmoid, which a CPU computes sooner this way."""
    return (1 + jnp.tanh(x / 2)) / 2
