"""Dot-product attention: written out when short, and in blocks or by cuDNN when long."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import chunk_rows, has_cudnn_attention, platform

_Columns = Float[Array, "groups rows width queries"]
_Blocks = Float[Array, "groups blocks rows keys width"]

_LONG, _LN2 = 128, math.log(2)
_SAFE = 90.0
"""Weights between 2 ** ±90 leave float32 room for their sums and for their smallest terms."""
# 2 ** x on [0, 1], highest power first, to a relative error of 2e-7.
_EXP2 = 1.8775767e-3, 8.9893397e-3, 5.5826318e-2, 0.24015361, 0.69315308, 0.99999994


def attend(
    query: Float[Array, "n queries heads width"],
    key: Float[Array, "n keys heads width"],
    value: Float[Array, "n keys heads value"],
    mode: Mode,
    *,
    scale: float | None = None,
    rate: float = 0.0,
    bias: Float[Array, "heads queries keys"] | None = None,
) -> Float[Array, "n queries heads value"]:
    """Attention with scores times ``scale`` (1/√width by default) and dropout ``rate``."""
    width = query.shape[-1]
    scale = width**-0.5 if scale is None else scale
    if key.shape[1] < _LONG or bias is not None or (rate and mode.key is not None):
        scores = jnp.einsum("nqhd,nkhd->nhqk", query * scale, key).astype(jnp.float32)
        weights = dropout(jax.nn.softmax(scores if bias is None else scores + bias), rate, mode)
        return jnp.einsum("nhqk,nkhd->nqhd", weights.astype(value.dtype), value)
    fits_cudnn = query.dtype == jnp.bfloat16 and width == value.shape[-1] in range(8, 129, 8)
    if fits_cudnn and has_cudnn_attention():
        return jax.nn.dot_product_attention(query, key, value, scale=scale, implementation="cudnn")
    return _in_blocks(query * (scale / _LN2), key, value)


def _in_blocks(query: Array, key: Array, value: Array) -> Array:
    """One head of the batch at a time; on a CPU, as many heads or keys as suit the cache."""
    (n, queries, heads, _), keys = query.shape, key.shape[1]
    rows = chunk_rows(n * heads, queries * keys)
    rows = n if rows == n * heads else rows
    block = chunk_rows(keys, rows * queries)

    def grouped(x: Array) -> Array:
        return jnp.moveaxis(x, 2, 0).reshape(-1, rows, *x.shape[1::2])

    def blocked(x: Array) -> Array:
        return grouped(x).reshape(-1, rows, keys // block, block, x.shape[-1]).swapaxes(1, 2)

    # Softmax ignores what all keys share. Without it, no query's highest score is below zero.
    key -= jax.lax.stop_gradient(key.mean(1, keepdims=True))
    mixed = _mix(grouped(query).mT, blocked(key), blocked(value))
    return mixed.reshape(heads, n, -1, queries).transpose(1, 3, 0, 2)


@jax.custom_vjp
def _mix(query: _Columns, key: _Blocks, value: _Blocks) -> _Columns:
    """Attention with scores to base 2 and centred keys. No block's weights outlive its turn."""
    return _mix_forward(query, key, value)[0]


def _mix_forward(query: _Columns, key: _Blocks, value: _Blocks) -> tuple[_Columns, Any]:
    def add(total: Array, whole: Any, block: Any) -> tuple[Array, None]:
        (query, offset), (key, value) = whole, block
        return total + _product(value.mT, _exp2(_product(key, query) - offset)), None

    # One more value, of 1, sums the weights in the same product.
    offset, counted = (
        _offset(query, key),
        jnp.concatenate([value, jnp.ones_like(value[..., :1])], -1),
    )
    sums, _ = _sweep(add, counted.shape[-1], (query, offset), (key, counted))
    output = (sums[:, :, :-1] / sums[:, :, -1:]).astype(value.dtype)
    return output, (query, key, value, output, offset + jnp.log2(sums[:, :, -1:]))


def _mix_backward(saved: Any, d_output: _Columns) -> tuple[_Columns, _Blocks, _Blocks]:
    def add(d_query: Array, whole: Any, block: Any) -> tuple[Array, Any]:
        (query, d_output, log_total, mean), (key, value) = whole, block
        weights = _exp2(_product(key, query) - log_total)
        d_scores = weights * (_product(value, d_output) - mean)
        d_block = _product(d_scores, query.mT), _product(weights, d_output.mT)
        return d_query + _product(key.mT, d_scores), d_block

    query, key, value, output, log_total = saved
    whole = query, d_output, log_total, (d_output * output).sum(2, jnp.float32, keepdims=True)
    d_query, (d_key, d_value) = _sweep(add, query.shape[2], whole, (key, value))
    dtype = value.dtype
    return (d_query * _LN2).astype(dtype), (d_key * _LN2).astype(dtype), d_value.astype(dtype)


_mix.defvjp(_mix_forward, _mix_backward)


def _offset(query: _Columns, key: _Blocks) -> _Columns:
    """What to take from each query's scores, so that the highest is within ±``_SAFE``.

    The lengths of query and key bound it. Only if they are too long must it be searched for.
    """

    def highest(top: Array, whole: Any, key: Array) -> tuple[Array, None]:
        return jnp.maximum(top, _product(key, whole[0]).max(1, keepdims=True)), None

    longest = jnp.square(key.astype(jnp.float32)).sum(-1).max((1, 3))[..., None, None]
    bound = jnp.sqrt(longest * jnp.square(query.astype(jnp.float32)).sum(2, keepdims=True))
    return jax.lax.cond(
        bound.max() <= 2 * _SAFE,
        lambda: jnp.maximum(bound - _SAFE, 0),
        lambda: _sweep(highest, 1, (query,), key)[0],
    )


def _sweep(body: Callable[..., Any], width: int, whole: Any, blocks: Any) -> Any:
    """In each group, scan ``body(total, whole, block)`` over the blocks, from a total of zero."""

    def group(arrays: Any) -> Any:
        whole, blocks = arrays
        zeros = jnp.zeros((len(whole[0]), width, whole[0].shape[-1]), jnp.float32)
        return jax.lax.scan(lambda total, block: body(total, whole, block), zeros, blocks)

    return jax.lax.map(group, (whole, blocks))


def _product(a: Array, b: Array) -> Array:
    """A float32 product, computed in the narrower of the two types."""
    dtype = min(a.dtype, b.dtype, key=lambda dtype: dtype.itemsize)
    return jnp.matmul(a.astype(dtype), b.astype(dtype), preferred_element_type=jnp.float32)


def _exp2(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """2 ** x for x below 128. On a CPU, half the instructions of XLA's general routine."""
    if platform() != "cpu":
        return jnp.exp2(x)
    x = jnp.where(x < -127, -127, x)
    whole = jnp.floor(x)
    fraction = x - whole
    power = _EXP2[0] * fraction + _EXP2[1]
    for coefficient in _EXP2[2:]:
        power = power * fraction + coefficient
    # The sum leaves the biased exponent in the lowest bits, and the shift moves it into place.
    exponent = jax.lax.bitcast_convert_type(whole + np.float32(2**23 + 127), jnp.int32) << 23
    return power * jax.lax.bitcast_convert_type(exponent, jnp.float32)
