"""Losses on class scores."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Num

from sleepjax.losses.precision import full_precision


def masked_mean(values: Float[Array, "..."], mask: Num[Array, "..."] | None) -> Float[Array, ""]:
    """The weighted mean of an array, in which a masked value has no effect even if it is NaN.

    Parameters
    ----------
    values : array
        Of any shape.
    mask : array or None
        A weight or a bool for each value. None weighs them equally.

    Returns
    -------
    scalar array
        The mean, or 0 if every weight is 0.
    """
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

    Parameters
    ----------
    logits : array of shape (..., classes)
        Scores before the softmax.
    y : array of shape (...) or (..., classes)
        Classes, with -1 for unscored; or probabilities, all zero for unscored.
    mask : array or None
        A weight or a bool for each epoch, in the shape of ``logits`` without its last axis.
    class_weights : sequence of float or None
        One for each class. They give a weighted mean, as in PyTorch.
    smoothing : float
        Label smoothing: the share of each label that is spread evenly over the classes.

    Returns
    -------
    scalar array
        The loss in nats, or 0 if no epoch is scored.

    Examples
    --------
    >>> logits, y = np.zeros((3, 5)), np.array([2, 4, -1])
    >>> round(float(sj.losses.cross_entropy(logits, y)), 3)  # log 5
    1.609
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
    """Mean entropy of the predictions, in nats.

    Parameters
    ----------
    logits : array of shape (..., classes)
        Scores before the softmax.
    mask : array or None
        A weight or a bool for each epoch, in the shape of ``logits`` without its last axis.

    Returns
    -------
    scalar array
        From 0, for certainty, to the log of the number of classes.
    """
    log_p = jax.nn.log_softmax(logits)
    return masked_mean(-jnp.sum(jnp.exp(log_p) * log_p, -1), mask)
