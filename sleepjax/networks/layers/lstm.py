"""LSTMs. All directions share one scan, and the input projections are lifted out of it.

Inside, arrays are (time, directions, n, width), and the second direction's time is reversed.
Gates are ordered forget, input, output, candidate. The cell state is always float32.
"""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import per_device
from sleepjax.networks.layers.weights import Rng, param, uniform

State = tuple[Float[Array, "directions n hidden"], Float[Array, "directions n hidden"]]
"""The output and the cell."""


class LSTM(nnx.Module):
    """An LSTM with one bias, which starts at 1 for the forget gate.

    Parameters
    ----------
    directions : {1, 2}
        The outputs of the forward and the backward direction stand side by side.
    separate : bool
        The input has ``n_in`` features for each direction, which reads only its own.
    peepholes : bool
        The gates also see the cell.
    """

    def __init__(
        self,
        n_in: int,
        hidden: int,
        rng: Rng,
        *,
        directions: int = 1,
        separate: bool = False,
        peepholes: bool = False,
    ) -> None:
        self.separate = separate
        self.inputs = nnx.List([Linear(n_in, 4 * hidden, rng) for _ in range(directions)])
        for linear in self.inputs:
            linear.bias = param(np.repeat([1, 0, 0, 0], hidden))
        self.recurrent = uniform(rng, (directions, hidden, 4 * hidden), hidden)
        shape = (3, directions, 1, hidden)
        self.peepholes = nnx.data(uniform(rng, shape, hidden) if peepholes else None)

    def __call__(self, x: Float[Array, "n time n_in"]) -> Float[Array, "n time width"]:
        return self.states(x)[0]

    @named
    def states(self, x: Float[Array, "n time n_in"]) -> tuple[Array, Array]:
        """The output and the cell at each step, each (n, time, directions × hidden)."""
        return per_device(LSTM._run, x, shared=(self,))

    def _run(self, x: Array) -> tuple[Array, Array]:
        def advance(state: State, projected: Array) -> tuple[State, State]:
            state = self._advance(state, projected)
            return state, state

        projected = _project(self.inputs, x, self.separate)
        _, outputs = jax.lax.scan(advance, _zero_state(projected), projected)
        h, c = outputs
        return side_by_side(h), side_by_side(c)

    def step(self, state: tuple[Array, Array], x: Float[Array, "n n_in"]) -> tuple[Array, Array]:
        """Advance a forward LSTM's (n, hidden) output and cell, where ``x`` depends on them."""
        h, c = self._advance((state[0][None], state[1][None]), self.inputs[0](x)[None])
        return h[0], c[0]

    def _advance(self, state: State, projected: Array) -> State:
        h, c = state
        gates = projected + h @ self.recurrent[...].astype(h.dtype)
        forget, admit, emit, candidate = jnp.split(gates.astype(jnp.float32), 4, -1)
        if self.peepholes is not None:
            forget, admit = forget + self.peepholes[0] * c, admit + self.peepholes[1] * c
        c = jax.nn.sigmoid(forget) * c + jax.nn.sigmoid(admit) * jnp.tanh(candidate)
        if self.peepholes is not None:
            emit = emit + self.peepholes[2] * c
        return (jax.nn.sigmoid(emit) * jnp.tanh(c)).astype(h.dtype), c


def _project(
    linears: nnx.List, x: Float[Array, "n time n_in"], separate: bool
) -> Float[Array, "time directions n gates"]:
    x = x.swapaxes(0, 1)
    parts = jnp.split(x, len(linears), -1) if separate else [x] * len(linears)
    return jnp.stack([linear(parts[i][:: (-1) ** i]) for i, linear in enumerate(linears)], 1)


def _zero_state(projected: Float[Array, "time directions n gates"]) -> State:
    shape = (*projected.shape[1:3], projected.shape[3] // 4)
    return jnp.zeros(shape, projected.dtype), jnp.zeros(shape, jnp.float32)


def side_by_side(h: Float[Array, "time directions n hidden"]) -> Float[Array, "n time width"]:
    """The directions' outputs, each in the order of time."""
    return jnp.concatenate([h[:: (-1) ** i, i] for i in range(h.shape[1])], -1).swapaxes(0, 1)
