"""LSTMs. All directions share one scan, and the input projections are lifted out of it.

Inside, arrays are (time, directions, n, width), and the second direction's time is reversed.
Gates are ordered forget, input, output, candidate. The cell state is always float32.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.moments import EPSILON, Moments, RunningMoments, standardize
from sleepjax.networks.layers.platform import chunk_rows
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

    def states(self, x: Float[Array, "n time n_in"]) -> tuple[Array, Array]:
        """The output and the cell at each step, each (n, time, directions × hidden)."""

        def advance(state: State, projected: Array) -> tuple[State, State]:
            state = self._advance(state, projected)
            return state, state

        projected = _project(self.inputs, x, self.separate)
        _, outputs = jax.lax.scan(advance, _zero_state(projected), projected)
        h, c = outputs
        return _side_by_side(h), _side_by_side(c)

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


class BatchNormLSTM(nnx.Module):
    """A bidirectional LSTM with recurrent batch norm (Cooijmans et al. 2017).

    The input's term, the state's term and the cell are normalised. Scales and offsets are shared
    over time, but each of the ``steps`` steps has running statistics of its own.
    """

    def __init__(self, n_in: int, hidden: int, steps: int, rng: Rng, *, momentum: float) -> None:
        gates = 4 * hidden
        self.inputs = nnx.List([Linear(n_in, gates, rng, bias=False) for _ in range(2)])
        for linear in self.inputs:
            linear.kernel = param(_orthogonal(rng, n_in, gates))
        self.recurrent = param([_orthogonal(rng, hidden, gates) for _ in range(2)])
        self.input_scale = param(np.full((2, 1, gates), 0.1))
        self.state_scale = param(np.full((2, 1, gates), 0.1))
        self.cell_scale = param(np.full((2, 1, hidden), 0.1))
        self.bias = param(np.tile(np.repeat([1, 0, 0, 0], hidden), (2, 1, 1)))
        self.cell_bias = param(np.zeros((2, 1, hidden)))
        self.input_moments = RunningMoments((steps, 2, 1, gates), momentum)
        self.state_moments = RunningMoments((steps, 2, 1, gates), momentum)
        self.cell_moments = RunningMoments((steps, 2, 1, hidden), momentum)

    def __call__(self, x: Float[Array, "n steps n_in"], mode: Mode) -> Float[Array, "n steps 2h"]:
        (n, steps, _), (_, hidden, gates) = x.shape, self.recurrent.shape
        kernel = jnp.stack([linear.kernel[...] for linear in self.inputs])
        # On a CPU, computing a step's gates twice is quicker than storing those of a large batch.
        recompute = mode.rematerialize or chunk_rows(steps, 2 * n * gates) < steps

        def read(x: Array, fixed: Moments | None) -> tuple[Array, Moments]:
            return _normalized_product(x, kernel, self.input_scale[...], fixed)

        def advance(state: State, inputs: Any) -> tuple[State, tuple[Array, tuple[Moments, ...]]]:
            (h, c), (given, state_fixed, cell_fixed) = state, inputs
            from_input, input_seen = read(*given) if recompute else given
            from_state, state_seen = _normalized_product(
                h, self.recurrent[...], self.state_scale[...], state_fixed
            )
            forget, admit, emit, candidate = jnp.split(
                from_input + from_state + self.bias[...], 4, -1
            )
            c = jax.nn.sigmoid(forget) * c + jax.nn.sigmoid(admit) * jnp.tanh(candidate)
            cell, cell_seen = standardize(c, cell_fixed)
            cell = jnp.tanh(self.cell_scale[...] * cell + self.cell_bias[...])
            h = (jax.nn.sigmoid(emit) * cell).astype(x.dtype)
            return (h, c), (h, (input_seen, state_seen, cell_seen))

        running = self.input_moments, self.state_moments, self.cell_moments
        input_fixed, *fixed = (moments.fixed(mode) for moments in running)
        given = jnp.stack([x.swapaxes(0, 1), x.swapaxes(0, 1)[::-1]], 1), input_fixed
        _, outputs = jax.lax.scan(
            jax.checkpoint(advance, prevent_cse=False) if recompute else advance,
            (jnp.zeros((2, n, hidden), x.dtype), jnp.zeros((2, n, hidden), jnp.float32)),
            (given if recompute else read(*given), *fixed),
        )
        h, seen = outputs
        for moments, batch in zip(running, seen, strict=True):
            moments.track(batch, mode)
        return _side_by_side(h)


def _normalized_product(
    x: Float[Array, "... n n_in"], kernel: Array, scale: Array, fixed: Moments | None
) -> tuple[Float[Array, "... n gates"], Moments]:
    """Batch norm of ``x @ kernel`` in float32, and the moments used.

    Centring ``x`` centres the product, which is several times wider.
    """
    if fixed is None:
        center = x.mean(-2, jnp.float32, keepdims=True)
        y = ((x - center).astype(x.dtype) @ kernel.astype(x.dtype)).astype(jnp.float32)
        fixed = center @ kernel, jnp.square(y).mean(-2, keepdims=True)
    else:
        y = x @ kernel.astype(x.dtype) - fixed[0]
    return y * (scale * jax.lax.rsqrt(fixed[1] + EPSILON)), fixed


def _project(
    linears: nnx.List, x: Float[Array, "n time n_in"], separate: bool
) -> Float[Array, "time directions n gates"]:
    x = x.swapaxes(0, 1)
    parts = jnp.split(x, len(linears), -1) if separate else [x] * len(linears)
    return jnp.stack([linear(parts[i][:: (-1) ** i]) for i, linear in enumerate(linears)], 1)


def _zero_state(projected: Float[Array, "time directions n gates"]) -> State:
    shape = (*projected.shape[1:3], projected.shape[3] // 4)
    return jnp.zeros(shape, projected.dtype), jnp.zeros(shape, jnp.float32)


def _side_by_side(h: Float[Array, "time directions n hidden"]) -> Float[Array, "n time width"]:
    return jnp.concatenate([h[:: (-1) ** i, i] for i in range(h.shape[1])], -1).swapaxes(0, 1)


def _orthogonal(rng: Rng, rows: int, columns: int) -> np.ndarray:
    u, _, v = np.linalg.svd(rng.normal(size=(rows, columns)), full_matrices=False)
    return u @ v
