"""Distances between two sets of vectors. Rows whose mask is False take no part."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from sleepjax.losses.classification import masked_mean
from sleepjax.losses.precision import full_precision


@full_precision
def mmd(
    a: Float[Array, "n d"],
    b: Float[Array, "m d"],
    a_mask: Bool[Array, " n"] | None = None,
    b_mask: Bool[Array, " m"] | None = None,
) -> Float[Array, ""]:
    """The biased estimate of the squared maximum mean discrepancy.

    The kernel is the sum of exp(−‖x − y‖² / (2ʳσ²)) for r = −2…2, where σ² is the mean squared
    distance between distinct rows of the pooled set, and carries no gradient.

    Parameters
    ----------
    a : array of shape (n, d)
        One domain's vectors.
    b : array of shape (m, d)
        The other's.
    a_mask, b_mask : bool array of shape (n,) and (m,), or None
        False where a row takes no part.

    Returns
    -------
    scalar array
        MMD², which is 0 for equal sets.
    """
    return _mmd_by_group(a, b, _weights(a, a_mask), _weights(b, b_mask))[0]


@full_precision
def local_mmd(
    source: Float[Array, "n d"],
    target: Float[Array, "m d"],
    y: Int[Array, " n"],
    probabilities: Float[Array, "m classes"],
    target_mask: Bool[Array, " m"] | None = None,
) -> Float[Array, ""]:
    """DSAN's :func:`mmd` within each class, with target rows weighted by their probabilities.

    Parameters
    ----------
    source : array of shape (n, d)
        The source's features.
    target : array of shape (m, d)
        The target's features.
    y : int array of shape (n,)
        The source's labels. Rows labelled -1 take no part.
    probabilities : array of shape (m, classes)
        The predictions for the target, which carry no gradient.
    target_mask : bool array of shape (m,) or None
        False where a target row takes no part.

    Returns
    -------
    scalar array
        The mean over the classes that are both among ``y`` and predicted for some target row.
    """
    n_classes, kept = probabilities.shape[-1], _weights(target, target_mask)
    labels = jax.nn.one_hot(y, n_classes)
    predicted = jax.nn.one_hot(probabilities.argmax(-1), n_classes) * kept
    each = _mmd_by_group(source, target, labels, jax.lax.stop_gradient(probabilities) * kept)
    return masked_mean(each, labels.any(0) & predicted.any(0))


@full_precision
def coral(
    a: Float[Array, "n d"],
    b: Float[Array, "m d"],
    a_mask: Bool[Array, " n"] | None = None,
    b_mask: Bool[Array, " m"] | None = None,
) -> Float[Array, ""]:
    """Deep CORAL's ‖Cov(a) − Cov(b)‖² / 4d², in the Frobenius norm.

    Wide vectors go through their Gram matrices, so that no d × d matrix is made.

    Parameters
    ----------
    a : array of shape (n, d)
        One domain's vectors.
    b : array of shape (m, d)
        The other's.
    a_mask, b_mask : bool array of shape (n,) and (m,), or None
        False where a row takes no part.

    Returns
    -------
    scalar array
        The distance between the unbiased covariances.
    """
    a, b, width = _deviations(a, a_mask), _deviations(b, b_mask), a.shape[1]
    if width <= len(a) + len(b):
        distance = jnp.square(a.T @ a - b.T @ b).sum()
    else:
        aa, bb, ab = (jnp.square(x @ y.T).sum() for x, y in ((a, a), (b, b), (a, b)))
        distance = aa + bb - 2 * ab
    return distance / (4.0 * width**2)


def _weights(x: Array, mask: Array | None) -> Float[Array, "n 1"]:
    return jnp.ones((len(x), 1)) if mask is None else mask[:, None].astype(jnp.float32)


def _shares(weights: Float[Array, "n groups"]) -> Float[Array, "n groups"]:
    return weights / jnp.maximum(weights.sum(0), 1e-8)


def _deviations(x: Array, mask: Array | None) -> Float[Array, "n d"]:
    """Rows whose product with themselves is the unbiased covariance."""
    kept = _weights(x, mask)
    return kept * (x - _shares(kept).T @ x) * jax.lax.rsqrt(jnp.maximum(kept.sum() - 1, 1))


def _mmd_by_group(
    a: Array, b: Array, a_weights: Float[Array, "n groups"], b_weights: Float[Array, "m groups"]
) -> Float[Array, " groups"]:
    kept = jnp.concatenate([a_weights, b_weights]).any(1, keepdims=True).astype(jnp.float32)
    x = jnp.concatenate([a, b]).astype(jnp.float32)
    x = kept * (x - jax.lax.stop_gradient(_shares(kept).T @ x))
    norms = jnp.square(x).sum(1)
    # For centred rows, the squared distances of all pairs add up to 2n times the squared norms.
    width = jax.lax.stop_gradient(2 * norms.sum() / jnp.maximum(kept.sum() - 1, 1))
    distances = jnp.maximum(norms[:, None] + norms - 2 * x @ x.T, 0)
    widest = jnp.exp(-distances / (4 * width + 1e-12))
    kernel = widest + widest**2 + widest**4 + widest**8 + widest**16
    signed = jnp.concatenate([_shares(a_weights), -_shares(b_weights)])
    return jnp.sum(signed * (kernel @ signed), 0)
