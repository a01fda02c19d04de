"""The proxy-based contrastive loss of PCL (Yao et al. 2022)."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sleepjax.losses.classification import masked_mean
from sleepjax.losses.precision import full_precision

_LEAST_COSINE = 1e-6


@full_precision
def proxy_contrastive(
    z: Float[Array, "n d"],
    proxies: Float[Array, "classes d"],
    y: Int[Array, " n"],
    *,
    scale: float = 12.0,
) -> Float[Array, ""]:
    """Pull each unit vector to its class's unit proxy, and push it from rows of other classes.

    Other proxies are not negatives, nor are rows at a right angle or more. Rows labelled -1 take
    no part.

    Parameters
    ----------
    z : array of shape (n, d)
        Embeddings of length 1.
    proxies : array of shape (classes, d)
        A vector of length 1 for each class.
    y : int array of shape (n,)
        The embeddings' labels.
    scale : float
        The factor on the cosines: an inverse temperature.

    Returns
    -------
    scalar array
        The mean over the labelled rows, in nats.
    """
    chex.assert_shape(y, z.shape[:1])
    own = jnp.sum(z * (jax.nn.one_hot(y, len(proxies)) @ proxies), -1, keepdims=True)
    cosines = z @ z.T
    rivals = (y[:, None] != y) & (y >= 0) & (cosines >= _LEAST_COSINE)
    scores = jnp.concatenate([own, jnp.where(rivals, cosines, -jnp.inf)], 1)
    return masked_mean(jax.nn.logsumexp(scale * (scores - own), 1), y >= 0)
