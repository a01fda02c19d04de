"""A bidirectional LSTM as a single one of twice the width, with block-diagonal kernels.

A TPU pads the last axis of an array to 128 values, so two narrow directions side by side take
the memory and the time of one.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.networks.layers.moments import Moments

if TYPE_CHECKING:
    from sleepjax.networks.layers.norm_lstm import Weights


def in_one_direction(
    recur: Callable[..., Any],
    weights: "Weights",
    kernel: Float[Array, "2 n_in gates"],
    scale: Float[Array, "2 1 gates"],
    x: Float[Array, "n time n_in"],
) -> tuple[Float[Array, "n time width"], tuple[Moments, ...]]:
    """Both directions' outputs and moments, from ``recur(weights, kernel, scale, x)`` on one."""
    hidden, x = weights.recurrent.shape[1], x.swapaxes(0, 1)

    def joined(array: Float[Array, "2 rows width"]) -> Float[Array, "1 rows 2*width"]:
        """Each gate's units of the first direction, then those of the second."""
        by_gate = array.reshape(*array.shape[:2], -1, hidden)
        return by_gate.transpose(1, 2, 0, 3).reshape(1, array.shape[1], -1)

    def apart(array: Float[Array, "time 1 1 width"]) -> Float[Array, "time 2 1 width/2"]:
        return array.reshape(len(array), -1, 2, hidden).swapaxes(1, 2).reshape(len(array), 2, 1, -1)

    def diagonal(kernel: Array) -> Array:
        rows = kernel.shape[1]
        padded = (jnp.pad(kernel[d], ((d * rows, (1 - d) * rows), (0, 0))) for d in (0, 1))
        return joined(jnp.stack(list(padded)))

    wide = jax.tree.map(joined, weights)._replace(recurrent=diagonal(weights.recurrent))
    both = jnp.concatenate([x, x[::-1]], -1)[:, None]
    h, seen = recur(wide, diagonal(kernel), joined(scale), both)
    h = jnp.where(jnp.arange(2 * hidden) < hidden, h[:, 0], h[::-1, 0])
    return h.swapaxes(0, 1), jax.tree.map(apart, seen)
