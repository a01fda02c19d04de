"""Supervised contrastive loss."""

from typing import Literal

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sleepjax.losses.classification import masked_mean
from sleepjax.losses.precision import full_precision

_EXCLUDED = -1e9


def unit(z: Float[Array, "*batch d"]) -> Float[Array, "*batch d"]:
    """Scale each vector to length 1. The gradient is finite at zero."""
    return z * jax.lax.rsqrt(jnp.sum(z * z, -1, keepdims=True) + 1e-12)


@full_precision
def supervised_contrastive(
    z: Float[Array, "n d"],
    y: Int[Array, " n"],
    *,
    temperature: float = 0.07,
    denominator: Literal["all", "negatives"] = "all",
) -> Float[Array, ""]:
    """Pull together the unit vectors that share a label (Khosla et al. 2020).

    Parameters
    ----------
    z : array of shape (n, d)
        The embeddings of all views, each of length 1.
    y : int array of shape (n,)
        Their labels. Rows labelled -1 take no part.
    temperature : float
        τ, which divides the cosine similarities.
    denominator : {"all", "negatives"}
        All other rows, as in SleePyCo, or only those of other classes, as in MSMS, where the
        loss can fall below zero. An anchor with no positive or no denominator is skipped.

    Returns
    -------
    scalar array
        The mean over the anchors, in nats.
    """
    chex.assert_shape(y, z.shape[:1])
    similarity = (z / temperature) @ z.T
    others = (y[:, None] >= 0) & (y >= 0) & ~jnp.eye(len(y), dtype=bool)
    positives = others & (y[:, None] == y)
    rivals = others if denominator == "all" else others & ~positives
    n_positives = positives.sum(1)
    pull = jnp.where(positives, similarity, 0).sum(1) / jnp.maximum(n_positives, 1)
    push = jax.nn.logsumexp(jnp.where(rivals, similarity, _EXCLUDED), 1)
    return masked_mean(push - pull, (n_positives > 0) & rivals.any(1))
