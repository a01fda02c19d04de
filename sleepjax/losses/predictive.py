"""InfoNCE, the loss of contrastive predictive coding (van den Oord et al. 2018)."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Num

from sleepjax.losses.classification import masked_mean
from sleepjax.losses.precision import full_precision

_EXCLUDED = -1e9


@full_precision
def info_nce(
    predictions: Float[Array, "*groups n d"],
    targets: Float[Array, "*groups n d"],
    *,
    mask: Bool[Array, "*groups n"] | None = None,
    negatives: Num[Array, "*groups n n"] | None = None,
) -> Float[Array, ""]:
    """Cross-entropy of picking target ``i`` for prediction ``i``, among the targets of its group.

    A score is a plain dot product, with no temperature or normalisation. Leading axes broadcast.

    Parameters
    ----------
    predictions : array of shape (..., n, d)
        What is predicted of each target. Leading axes count groups.
    targets : array of shape (..., n, d)
        The true vectors, row for row.
    mask : bool array of shape (..., n) or None
        The predictions that count. One with no negative is skipped too.
    negatives : array of shape (..., n, n) or None
        How many times target ``j`` is a negative of prediction ``i``. By default, each other row
        that ``mask`` keeps is one once.

    Returns
    -------
    scalar array
        The mean over the predictions, in nats.
    """
    chex.assert_equal_shape_suffix([predictions, targets], 2)
    n = predictions.shape[-2]
    mask = jnp.ones(n, bool) if mask is None else mask
    if negatives is None:
        negatives = mask[..., None, :] & ~jnp.eye(n, dtype=bool)
    positive = jnp.sum(predictions * targets, -1)
    repeats = jnp.log(jnp.maximum(negatives, 1.0))
    scores = jnp.where(negatives > 0, predictions @ targets.mT + repeats, _EXCLUDED)
    losses = jax.nn.softplus(jax.nn.logsumexp(scores, -1) - positive)
    return masked_mean(losses, jnp.broadcast_to(mask & negatives.any(-1), losses.shape))
