"""Dot-product attention: written out when short, and a part at a time or by cuDNN when long."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.networks.layers.cpu.attention import attend_by_head
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import TEXTBOOK, has_cudnn_attention, per_device, platform

_Groups = Float[Array, "groups heads width tokens"]

WITHOUT_CUDNN = "long_attention"
"""The name on the operations that cuDNN would replace, on a GPU that has it."""

_LONG = 128
# A TPU keeps that many in its on-chip memory. A GPU cannot, and so wants few launches.
_SCORES_AT_ONCE = {"tpu": 12_000_000, "gpu": 100_000_000}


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
    is_plain = bias is None and not (rate and mode.key is not None)
    if key.shape[1] < _LONG or not is_plain or platform() == TEXTBOOK:
        scores = _product("nqhd,nkhd->nhqk", query * scale, key)
        weights = dropout(jax.nn.softmax(scores if bias is None else scores + bias), rate, mode)
        return jnp.einsum("nhqk,nkhd->nqhd", weights.astype(value.dtype), value)
    if platform() == "cpu":
        return attend_by_head(query * scale, key, value)
    fits_cudnn = query.dtype == jnp.bfloat16 and width == value.shape[-1] in range(8, 129, 8)
    if fits_cudnn and has_cudnn_attention():
        return jax.nn.dot_product_attention(query, key, value, scale=scale, implementation="cudnn")
    return per_device(_in_groups, query * scale, key, value)


@jax.named_scope(WITHOUT_CUDNN)
def _in_groups(query: Array, key: Array, value: Array) -> Array:
    """A few heads at a time. Tokens go last, since a narrow head would leave most lanes empty."""
    (n, queries, heads, _), keys = query.shape, key.shape[1]
    fitting = _SCORES_AT_ONCE.get(platform(), _SCORES_AT_ONCE["gpu"]) // (queries * keys)
    size = max(i for i in range(1, max(fitting, 1) + 1) if n * heads % i == 0)
    grouped = (x.transpose(0, 2, 3, 1) for x in (query, key, value))
    mixed = _mix(*(x.reshape(-1, size, *x.shape[2:]) for x in grouped))
    return mixed.reshape(n, heads, -1, queries).transpose(0, 3, 1, 2)


@jax.custom_vjp
def _mix(query: _Groups, key: _Groups, value: _Groups) -> _Groups:
    """As in FlashAttention, no weights are stored: the backward pass computes them again."""
    return _mix_forward(query, key, value)[0]


def _mix_forward(query: _Groups, key: _Groups, value: _Groups) -> tuple[_Groups, Any]:
    def group(arrays: tuple[Array, ...]) -> tuple[Array, Array]:
        query, key, value = arrays
        scores = _product("hdq,hdk->hkq", query, key)
        highest = scores.max(1, keepdims=True)
        sums = _product("hkq,hdk->hdq", jnp.exp(scores - highest), value)
        return (sums[:, :-1] / sums[:, -1:]).astype(value.dtype), highest + jnp.log(sums[:, -1:])

    # One more value, of 1, sums the weights in the same product.
    counted = jnp.concatenate([value, jnp.ones_like(value[:, :, :1])], 2)
    output, log_total = jax.lax.map(group, (query, key, counted))
    return output, (query, key, value, output, log_total)


def _mix_backward(saved: Any, d_output: _Groups) -> tuple[_Groups, ...]:
    def group(arrays: tuple[Array, ...]) -> tuple[Array, ...]:
        query, key, value, d_output, log_total, mean = arrays
        weights = jnp.exp(_product("hdq,hdk->hkq", query, key) - log_total)
        d_scores = weights * (_product("hdq,hdk->hkq", d_output, value) - mean)
        return (
            _product("hkq,hdk->hdq", d_scores, key).astype(query.dtype),
            _product("hkq,hdq->hdk", d_scores, query).astype(key.dtype),
            _product("hkq,hdq->hdk", weights, d_output).astype(value.dtype),
        )

    *inputs, output, log_total = saved
    mean = (d_output.astype(jnp.float32) * output).sum(2, keepdims=True)
    return jax.lax.map(group, (*inputs, d_output, log_total, mean))


_mix.defvjp(_mix_forward, _mix_backward)


def _product(axes: str, a: Array, b: Array) -> Array:
    """A float32 product, computed in the type of ``b``."""
    return jnp.einsum(axes, a.astype(b.dtype), b, preferred_element_type=jnp.float32)
