"""Long attention, as many whole heads at a time as fit the last level of the cache.

It is ``attention._mix`` with each product turned the way that Eigen runs fastest, a shorter
exponential, and as a rule no search for each query's highest score.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sleepjax.networks.layers.cpu.chunks import chunk_rows, written

_Columns = Float[Array, "groups heads width queries"]
_Rows = Float[Array, "groups heads keys width"]

_LN2 = math.log(2)
_LARGER = 4
"""Than a convolution's chunks. The operations are brief, and XLA's threads meet after each."""
_SAFE = 90.0
"""Weights between 2 ** ±90 leave float32 room for their sums and for their smallest terms."""
# 2 ** x on [0, 1], highest power first, to a relative error of 2e-7.
_EXP2 = 1.8775767e-3, 8.9893397e-3, 5.5826318e-2, 0.24015361, 0.69315308, 0.99999994


def attend_by_head(query: Array, key: Array, value: Array) -> Array:
    """Attention on (n, tokens, heads, width) arrays with unscaled scores, computed in float32."""
    (n, queries, heads, _), keys = query.shape, key.shape[1]
    size = chunk_rows(n * heads, max(queries * keys // _LARGER, 1))

    def grouped(x: Array) -> Array:
        return x.astype(jnp.float32).swapaxes(1, 2).reshape(-1, size, *x.shape[1::2])

    # Softmax ignores what all keys share. Without it, no query's highest score is below zero.
    key = key.astype(jnp.float32)
    key -= jax.lax.stop_gradient(key.mean(1, keepdims=True))
    mixed = _mix(grouped(query).mT / _LN2, grouped(key), grouped(value))
    return mixed.reshape(n, heads, -1, queries).transpose(0, 3, 1, 2).astype(value.dtype)


@jax.custom_vjp
def _mix(query: _Columns, key: _Rows, value: _Rows) -> _Columns:
    """Attention with scores to base 2 and centred keys.

    With no gradient it takes fewer keys at a time, since prediction runs two calls at once.
    """
    return _attend(query, key, value, chunk_rows(key.shape[2], key.shape[1] * query.shape[3]))[0]


def _attend(query: _Columns, key: _Rows, value: _Rows, size: int) -> tuple[_Columns, Array]:
    """The output and the log of each query's total weight, from ``size`` keys at a time."""

    def group(arrays: tuple[Array, ...]) -> Array:
        query, offset, *blocks = arrays

        def add(total: Array, block: list[Array]) -> tuple[Array, None]:
            return total + block[1].mT @ _exp2(block[0] @ query - offset), None

        zeros = jnp.zeros((len(query), value.shape[-1] + 1, query.shape[-1]))
        return jax.lax.scan(add, zeros, blocks)[0]

    offset, counted = (
        _offset(query, key),
        jnp.concatenate([value, jnp.ones_like(value[..., :1])], -1),
    )
    blocks = (a.reshape(*a.shape[:2], -1, size, a.shape[-1]).swapaxes(1, 2) for a in (key, counted))
    sums = jax.lax.map(group, (query, offset, *blocks))
    return sums[:, :, :-1] / sums[:, :, -1:], offset + jnp.log2(sums[:, :, -1:])


def _offset(query: _Columns, key: _Rows) -> _Columns:
    """What to take from each query's scores, so that the highest is within ±``_SAFE``.

    The lengths of query and key bound it. Only if they are too long must it be searched for.
    """
    longest = jnp.square(key).sum(-1).max(-1)[..., None, None]
    bound = jnp.sqrt(longest * _column_sums(jnp.square(query)))
    offset = jax.lax.cond(
        bound.max() <= 2 * _SAFE,
        lambda: jnp.maximum(bound - _SAFE, 0),
        lambda: jax.lax.map(lambda pair: (pair[0] @ pair[1]).max(1, keepdims=True), (key, query)),
    )
    return jax.lax.stop_gradient(offset)


def _column_sums(x: _Columns) -> _Columns:
    """As a product, which is far quicker than XLA's sum over a short axis that is not the last."""
    return jnp.ones((1, x.shape[2])) @ x


def _mix_forward(query: _Columns, key: _Rows, value: _Rows) -> tuple[_Columns, Any]:
    output, log_total = _attend(query, key, value, key.shape[2])
    return output, (query, key, value, output, log_total)


def _mix_backward(saved: Any, d_output: _Columns) -> tuple[_Columns, _Rows, _Rows]:
    def group(arrays: tuple[Array, ...]) -> tuple[Array, ...]:
        query, key, value, d_output, log_total, mean = arrays
        weights = written(_exp2(key @ query - log_total))
        d_scores = weights * (value @ d_output - mean)
        return written(key.mT) @ d_scores, d_scores @ query.mT, weights @ d_output.mT

    *inputs, output, log_total = saved
    mean = _column_sums(d_output * output)
    d_query, d_key, d_value = jax.lax.map(group, (*inputs, d_output, log_total, mean))
    return d_query * _LN2, d_key * _LN2, d_value


_mix.defvjp(_mix_forward, _mix_backward)


def _exp2(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """2 ** x for x below 128, in half the instructions of XLA's general routine."""
    x = jnp.where(x < -127, -127, x)
    whole = jnp.floor(x)
    fraction = x - whole
    power = _EXP2[0] * fraction + _EXP2[1]
    for coefficient in _EXP2[2:]:
        power = power * fraction + coefficient
    # The sum leaves the biased exponent in the lowest bits, and the shift moves it into place.
    exponent = jax.lax.bitcast_convert_type(whole + np.float32(2**23 + 127), jnp.int32) << 23
    return power * jax.lax.bitcast_convert_type(exponent, jnp.float32)
