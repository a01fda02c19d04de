"""Dot-product attention."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.mode import Mode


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
    scale = query.shape[-1] ** -0.5 if scale is None else scale
    scores = jnp.einsum("nqhd,nkhd->nhqk", query * scale, key).astype(jnp.float32)
    weights = jax.nn.softmax(scores if bias is None else scores + bias)
    return jnp.einsum("nhqk,nkhd->nqhd", dropout(weights, rate, mode).astype(value.dtype), value)
