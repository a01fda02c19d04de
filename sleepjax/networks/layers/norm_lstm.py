"""An LSTM with recurrent batch norm. Arrays and gates are ordered as in ``lstm.py``."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.cpu.norm_lstm import recur_folded
from sleepjax.networks.layers.directions import in_one_direction
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.lstm import State, side_by_side
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.moments import EPSILON, Moments, RunningMoments, standardize
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import LANES, TEXTBOOK, platform
from sleepjax.networks.layers.weights import Rng, param

_Gates = Float[Array, "time 2 n gates"]
_Outputs = tuple[Float[Array, "time 2 n hidden"], tuple[Moments, Moments]]
"""The output at each step, and the moments of the state's term and of the cell."""


class Weights(NamedTuple):
    recurrent: Array
    state_scale: Array
    bias: Array
    cell_scale: Array
    cell_bias: Array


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

    @named
    def __call__(self, x: Float[Array, "n steps n_in"], mode: Mode) -> Float[Array, "n steps 2h"]:
        running = self.input_moments, self.state_moments, self.cell_moments
        input_fixed, *fixed = (moments.fixed(mode) for moments in running)
        kernel = jnp.stack([linear.kernel[...] for linear in self.inputs])
        weights = Weights(*(getattr(self, name)[...] for name in Weights._fields))
        weights = weights._replace(recurrent=weights.recurrent.astype(x.dtype))
        is_large = len(x) > x.shape[-1] + self.recurrent.shape[1]

        def recur(weights: Weights, kernel: Array, scale: Array, x: Array) -> Any:
            if mode.batch_stats and platform() == "cpu" and x.dtype == jnp.float32 and is_large:
                return recur_folded(weights, kernel, scale, x)
            given, input_seen = _normalized_product(x, kernel, scale, input_fixed)
            if mode.batch_stats and platform() != TEXTBOOK:
                h, seen = _recur(weights, given)
            else:
                h, seen = _recur_plainly(weights, given, fixed)
            return h, (input_seen, *seen)

        def run(x: Array) -> tuple[Array, tuple[Moments, ...]]:
            arrays = weights, kernel, self.input_scale[...]
            if mode.batch_stats and platform() == "tpu" and self.recurrent.shape[1] < LANES:
                return in_one_direction(recur, *arrays, x)
            h, seen = recur(*arrays, jnp.stack([x.swapaxes(0, 1), x.swapaxes(0, 1)[::-1]], 1))
            return side_by_side(h), seen

        h, seen = (jax.checkpoint(run) if mode.rematerialize else run)(x)
        for moments, batch in zip(running, seen, strict=True):
            moments.track(batch, mode)
        return h


def _recur_plainly(weights: Weights, given: _Gates, fixed: list[Moments | None]) -> _Outputs:
    def advance(state: State, inputs: Any) -> tuple[State, Any]:
        (h, c), (given, state_fixed, cell_fixed) = state, inputs
        term, state_seen = standardize(_product(h, weights.recurrent), state_fixed)
        forget, admit, emit, candidate = _gates(weights, given, term)
        c = forget * c + admit * candidate
        cell, cell_seen = standardize(c, cell_fixed)
        h = (emit * _squashed(weights, cell)).astype(h.dtype)
        return (h, c), (h, (state_seen, cell_seen))

    return jax.lax.scan(advance, _zero_state(weights, given), (given, *fixed))[1]


@jax.custom_vjp
def _recur(weights: Weights, given: _Gates) -> _Outputs:
    """:func:`_recur_plainly` with the batch's statistics, which carry no gradient out.

    It stores three arrays a step, where autodiff stores a dozen. Over several devices each batch
    norm takes one all-reduce a step each way, and the recurrent kernel's gradient one in all.
    """
    return _recur_forward(weights, given)[0]


def _recur_forward(weights: Weights, given: _Gates) -> tuple[_Outputs, Any]:
    def advance(carry: Any, given: Array) -> tuple[Any, Any]:
        (h, c), (state_guess, cell_guess) = carry
        term, state_seen = _standardize_at_once(_product(h, weights.recurrent), state_guess)
        forget, admit, emit, candidate = _gates(weights, given, term)
        c = forget * c + admit * candidate
        cell, cell_seen = _standardize_at_once(c, cell_guess)
        h = (emit * _squashed(weights, cell)).astype(h.dtype)
        return ((h, c), (state_seen[0], cell_seen[0])), (h, c, term, (state_seen, cell_seen))

    guesses = jnp.zeros_like(weights.bias), jnp.zeros_like(weights.cell_bias)
    _, (h, c, terms, seen) = jax.lax.scan(advance, (_zero_state(weights, given), guesses), given)
    return (h, seen), (weights, given, h, c, terms, seen)


def _recur_backward(saved: Any, cotangents: _Outputs) -> tuple[Weights, _Gates]:
    weights, given, h, c, terms, seen = saved

    def retreat(carry: Any, inputs: Any) -> tuple[Any, Any]:
        (dh, dc), totals = carry
        d_output, given, c, c_before, term, (state_seen, cell_seen) = inputs
        forget, admit, emit, candidate = _gates(weights, given, term)
        cell = standardize(c, cell_seen)[0]
        dh, squashed = dh + d_output, _squashed(weights, cell)
        d_cell, d_cell_scale, d_cell_bias = _norm_backward(
            dh * emit * (1 - squashed**2), cell, weights.cell_scale, cell_seen
        )
        dc += d_cell
        parts = (
            dc * c_before * forget * (1 - forget),
            dc * candidate * admit * (1 - admit),
            dh * squashed * emit * (1 - emit),
            dc * admit * (1 - candidate**2),
        )
        d_gates = jnp.concatenate(parts, -1)
        d_term, d_scale, d_bias = _norm_backward(d_gates, term, weights.state_scale, state_seen)
        d_term = d_term.astype(h.dtype)
        totals = jax.tree.map(jnp.add, totals, (d_scale, d_bias, d_cell_scale, d_cell_bias))
        return ((_product(d_term, weights.recurrent.mT), dc * forget), totals), (d_gates, d_term)

    zeros = jnp.zeros_like(c[0])
    start = (zeros, zeros), tuple(map(jnp.zeros_like, weights[1:]))
    inputs = cotangents[0], given, c, _delayed(c), terms, seen
    (_, totals), (d_given, d_terms) = jax.lax.scan(retreat, start, inputs, reverse=True)
    return Weights(jnp.einsum("tdnh,tdng->dhg", _delayed(h), d_terms), *totals), d_given


_recur.defvjp(_recur_forward, _recur_backward)


def _gates(weights: Weights, given: Array, term: Array) -> tuple[Array, ...]:
    *gates, candidate = jnp.split(given + weights.state_scale * term + weights.bias, 4, -1)
    return *map(jax.nn.sigmoid, gates), jnp.tanh(candidate)


def _squashed(weights: Weights, cell: Array) -> Array:
    return jnp.tanh(weights.cell_scale * cell + weights.cell_bias)


def _standardize_at_once(x: Float[Array, "2 n width"], guess: Array) -> tuple[Array, Moments]:
    """Both moments from one pass. Taken about a ``guess`` of the mean, they do not cancel."""
    apart, square = (power.mean(-2, keepdims=True) for power in (x - guess, (x - guess) ** 2))
    return standardize(x, (guess + apart, jnp.maximum(square - apart**2, 0)))


def _norm_backward(dy: Array, x: Array, scale: Array, seen: Moments) -> tuple[Array, Array, Array]:
    """The gradients of a batch norm's input, scale and bias. ``x`` is the standardised input."""
    d_scale, d_bias = (dy * x).sum(-2, keepdims=True), dy.sum(-2, keepdims=True)
    gain = scale * jax.lax.rsqrt(seen[1] + EPSILON)
    return gain * (dy - (d_bias + x * d_scale) / x.shape[-2]), d_scale, d_bias


def _normalized_product(
    x: Float[Array, "... n n_in"], kernel: Array, scale: Array, fixed: Moments | None
) -> tuple[Float[Array, "... n gates"], Moments]:
    """Batch norm of ``x @ kernel`` in float32, and the moments used.

    Centring ``x`` centres the product, which is several times wider.
    """
    if fixed is None:
        center = x.mean(-2, jnp.float32, keepdims=True)
        y = ((x - center).astype(x.dtype) @ kernel.astype(x.dtype)).astype(jnp.float32)
        fixed = (
            jnp.matmul(center, kernel, precision="highest"),
            jnp.square(y).mean(-2, keepdims=True),
        )
    else:
        y = x @ kernel.astype(x.dtype) - fixed[0]
    return y * (scale * jax.lax.rsqrt(fixed[1] + EPSILON)), fixed


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, preferred_element_type=jnp.float32)


def _delayed(values: Float[Array, "time ..."]) -> Float[Array, "time ..."]:
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])


def _zero_state(weights: Weights, given: _Gates) -> State:
    shape = (*given.shape[1:3], weights.recurrent.shape[1])
    return jnp.zeros(shape, weights.recurrent.dtype), jnp.zeros(shape, jnp.float32)


def _orthogonal(rng: Rng, rows: int, columns: int) -> np.ndarray:
    u, _, v = np.linalg.svd(rng.normal(size=(rows, columns)), full_matrices=False)
    return u @ v
