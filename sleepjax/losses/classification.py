"""Losses on class scores."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Num

from sleepjax.losses.precision import full_precision


def masked_mean(values: Float[Array, "..."], mask: Num[Array, "..."] | None) -> Float[Array, ""]:
    """Mean of ``values`` weighted by ``mask``; 0 if the mask is empty."""
    if mask is None:
        return values.mean()
    total = jnp.sum(jnp.where(mask > 0, values * mask, 0.0))
    return total / jnp.maximum(jnp.sum(mask), 1e-8)


@full_precision
def cross_entropy(
    logits: Float[Array, "*batch classes"],
    y: Num[Array, "*batch"] | Float[Array, "*batch classes"],
    *,
    mask: Num[Array, "*batch"] | None = None,
    class_weights: Sequence[float] | Float[Array, " classes"] | None = None,
    smoothing: float = 0.0,
) -> Float[Array, ""]:
    """Mean cross-entropy over the scored epochs.

    ``y`` holds classes, with -1 for unscored, or probabilities, all zero for unscored.
    Class weights give a weighted mean, as in PyTorch.
    """
    n_classes = logits.shape[-1]
    targets = y if y.ndim == logits.ndim else jax.nn.one_hot(y, n_classes)
    weights = targets.sum(-1) if class_weights is None else targets @ jnp.asarray(class_weights)
    if smoothing:
        targets = (1 - smoothing) * targets + smoothing / n_classes
    losses = -jnp.sum(targets * jax.nn.log_softmax(logits.astype(jnp.float32)), -1)
    return masked_mean(losses, weights if mask is None else weights * mask)


def entropy(
    logits: Float[Array, "*batch classes"], mask: Num[Array, "*batch"] | None = None
) -> Float[Array, ""]:
    """Mean entropy of the predictions, in nats."""
    log_p = jax.nn.log_softmax(logits)
    return masked_mean(-jnp.sum(jnp.exp(log_p) * log_p, -1), mask)
