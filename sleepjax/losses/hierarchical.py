"""COMET's contrasts between two views, at every scale of time (Wang et al. 2023)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.losses.contrastive import supervised_contrastive


def hierarchical_contrastive(
    views: Float[Array, "n 2 t d"],
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Pick out each step's other view by a plain dot product.

    Each term is averaged over the scales that repeated max pooling by two gives, down to one step.

    Parameters
    ----------
    views : array of shape (n, 2, t, d)
        Two views of each of ``n`` epochs, with a vector for each of ``t`` time steps.

    Returns
    -------
    sample, observation
        The loss among the other rows at the same step, and among the row's other steps. With a
        single step the second is 0.
    """
    scales = [views]
    while (half := views.shape[2] // 2) > 0:
        views = jnp.maximum(views[:, :, : 2 * half : 2], views[:, :, 1 : 2 * half : 2])
        scales.append(views)
    sample = sum((_paired(z.transpose(2, 1, 0, 3)) for z in scales), jnp.zeros(()))
    observation = sum((_paired(z) for z in scales[:-1]), jnp.zeros(()))
    return sample / len(scales), observation / len(scales)


def _paired(z: Float[Array, "groups 2 n d"]) -> Float[Array, ""]:
    partners = jnp.tile(jnp.arange(z.shape[2]), 2)

    def one_group(rows: Array) -> Array:
        return supervised_contrastive(rows.reshape(len(partners), -1), partners, temperature=1.0)

    return jax.vmap(one_group)(z).mean()
