"""Recurrent batch norm for a large batch, folded into the kernels.

The moments of a product follow from those of its narrower input. So a step is one product with
scaled kernels, and nothing as wide as the gates is reduced or normalised.
"""

from operator import itemgetter
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from sleepjax.networks.layers.cpu.chunks import written
from sleepjax.networks.layers.moments import EPSILON, Moments, standardize

if TYPE_CHECKING:
    from sleepjax.networks.layers.norm_lstm import Weights

_KEPT = "kept"


def recur_folded(
    weights: "Weights", kernel: Array, scale: Array, x: Float[Array, "time 2 n n_in"]
) -> tuple[Float[Array, "time 2 n hidden"], tuple[Moments, ...]]:
    """The outputs, and the batch's moments of the input's term, the state's term and the cell."""
    # Apart, the directions run at once, and their products need no transposed copies.
    both = [
        _direction(jax.tree.map(itemgetter(d), weights), kernel[d], scale[d], x[:, d])
        for d in (0, 1)
    ]
    return jax.tree.map(lambda *arrays: jnp.stack(arrays, 1), *both)


def _direction(weights: "Weights", kernel: Array, scale: Array, x: Array) -> Any:
    def advance(state: tuple[Array, Array], x: Array) -> tuple[Any, Any]:
        x, input_kernel, input_seen = _folded(x, kernel, scale)
        h, state_kernel, state_seen = _folded(state[0], weights.recurrent, weights.state_scale)
        gates = jnp.concatenate([x, h], 1) @ jnp.concatenate([input_kernel, state_kernel])
        h, c, cell_seen = _cell(weights, gates, state[1])
        return (h, c), (h, (input_seen, state_seen, cell_seen))

    policy = jax.checkpoint_policies.save_only_these_names(_KEPT)
    zeros = jnp.zeros((x.shape[1], len(weights.recurrent)))
    return jax.lax.scan(
        jax.checkpoint(advance, prevent_cse=False, policy=policy), (zeros, zeros), x
    )[1]


def _folded(x: Float[Array, "n d"], kernel: Array, scale: Array) -> tuple[Array, Array, Moments]:
    """``x`` centred, a kernel whose product with it is normalised, and the moments that took."""
    mean = checkpoint_name(x.mean(0, keepdims=True), _KEPT)
    x = x - mean
    var = _variance(x, kernel)
    return x, kernel * (scale * jax.lax.rsqrt(var + EPSILON)), (mean @ kernel, var)


def _spread(x: Array, kernel: Array) -> Array:
    return checkpoint_name(x.T @ x @ kernel, _KEPT) / len(x)


@jax.custom_jvp
def _variance(x: Float[Array, "n d"], kernel: Array) -> Float[Array, "1 gates"]:
    """Of ``x @ kernel``, for a centred ``x``. By symmetry its gradient takes half the products."""
    return jnp.maximum((kernel * _spread(x, kernel)).sum(0, keepdims=True), 0)


@_variance.defjvp
def _variance_tangent(
    inputs: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    (x, kernel), (dx, d_kernel) = inputs, tangents
    spread = _spread(x, kernel)
    change = d_kernel * spread + kernel * (x.T @ dx @ kernel) / len(x)
    return jnp.maximum((kernel * spread).sum(0, keepdims=True), 0), 2 * change.sum(0, keepdims=True)


@jax.custom_jvp
def _tanh(x: Array) -> Array:
    """One whose result is all that the backward pass keeps."""
    return written(jnp.tanh(x))


@_tanh.defjvp
def _tanh_tangent(inputs: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = checkpoint_name(_tanh(*inputs), _KEPT)
    return y, (1 - y * y) * tangents[0]


def _cell(weights: "Weights", gates: Array, c: Array) -> tuple[Array, Array, Moments]:
    # One function for all four gates, since σ(x) = (1 + tanh(x / 2)) / 2.
    halves = jnp.repeat(jnp.float32([0.5, 0.5, 0.5, 1]), c.shape[-1])
    *signed, candidate = jnp.split(_tanh((gates + weights.bias) * halves), 4, -1)
    forget, admit, emit = ((1 + gate) / 2 for gate in signed)
    c = forget * c + admit * candidate
    cell, seen = standardize(c, None)
    return emit * jnp.tanh(weights.cell_scale * cell + weights.cell_bias), c, seen
