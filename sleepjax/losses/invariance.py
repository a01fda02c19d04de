"""Penalties on what differs between several domains. The first axis counts the domains."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from sleepjax.losses.classification import masked_mean
from sleepjax.losses.contrastive import unit
from sleepjax.losses.precision import full_precision


def irm_penalty(logits: Float[Array, "g n classes"], y: Int[Array, "g n"]) -> Float[Array, ""]:
    """How much each domain would gain by rescaling the logits (Arjovsky et al. 2019).

    The slope of the cross-entropy in a factor on the logits is taken, at 1, over a domain's even
    rows and over its odd rows. Their product estimates its square without bias, and so can be
    negative. This is the mean over the domains. Rows labelled -1 take no part.

    Parameters
    ----------
    logits : array of shape (g, n, classes)
        Scores of ``n`` epochs from each of ``g`` domains.
    y : int array of shape (g, n)
        Their labels.

    Returns
    -------
    scalar array
        The IRMv1 penalty.
    """
    chex.assert_shape(y, logits.shape[:2])
    errors = jax.nn.softmax(logits) - jax.nn.one_hot(y, logits.shape[-1])
    slopes, scored = jnp.sum(errors * logits, -1), y >= 0
    even, odd = (jax.vmap(masked_mean)(slopes[:, i::2], scored[:, i::2]) for i in (0, 1))
    return jnp.mean(even * odd)


@full_precision
def epoch_alignment(z: Float[Array, "g n d"], mask: Bool[Array, "g n"]) -> Float[Array, ""]:
    """SleepDG's mean squared differences of means and of covariances, summed over domain pairs.

    Wide vectors go through their Gram matrix, so that no d × d matrix is made.

    Parameters
    ----------
    z : array of shape (g, n, d)
        The features of ``n`` epochs from each of ``g`` domains.
    mask : bool array of shape (g, n)
        False where an epoch takes no part.

    Returns
    -------
    scalar array
        The sum of the two terms.
    """
    (g, n, d), kept = z.shape, mask[..., None]
    count = kept.sum(1, keepdims=True)
    mean = jnp.sum(z * kept, 1, keepdims=True) / jnp.maximum(count, 1)
    z = kept * (z - mean) * jax.lax.rsqrt(jnp.maximum(count - 1.0, 1))
    if d <= g * n:
        covariances = _pair_sum(z.mT @ z)
    else:
        signs = g * np.eye(g, dtype=np.float32) - 1
        covariances = jnp.sum(signs * jnp.square(jnp.einsum("and,bmd->abnm", z, z)).sum((2, 3)))
    return _pair_sum(mean) / d + covariances / float(d) ** 2


@full_precision
def sequence_alignment(z: Float[Array, "g b l d"], mask: Bool[Array, "g b l"]) -> Float[Array, ""]:
    """SleepDG's distance between the domains' patterns of correlation along a sequence.

    A domain's pattern is the l × l matrix of Pearson correlations between epochs, averaged over
    its ``b`` sequences. This is the mean squared Frobenius distance over pairs of domains, in
    the entries that every domain has.

    Parameters
    ----------
    z : array of shape (g, b, l, d)
        The features of ``b`` sequences of ``l`` epochs from each of ``g`` domains.
    mask : bool array of shape (g, b, l)
        False where an epoch takes no part.

    Returns
    -------
    scalar array
        The distance, which is 0 for a single domain.
    """
    z = unit(z - z.mean(-1, keepdims=True)) * mask[..., None]
    count = jnp.sum(mask[..., None] & mask[..., None, :], 1)
    patterns = jnp.sum(z @ z.mT, 1) / jnp.maximum(count, 1)
    return _pair_sum(patterns * count.all(0)) / max(len(z) * (len(z) - 1) // 2, 1)


def _pair_sum(values: Float[Array, "g ..."]) -> Float[Array, ""]:
    """The sum of the squared distances of all pairs, from the distances to their mean."""
    return len(values) * jnp.square(values - values.mean(0)).sum()
