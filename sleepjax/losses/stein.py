"""Stein's estimate of the score of embeddings on a sphere, and the entropy gradient from it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sleepjax.losses.precision import full_precision

_NARROWEST, _WIDEST = np.float32(0.1), np.float32(2.01)
LEAST_RIDGE = 3e-5
"""As a share of the kernel's diagonal. A smaller ridge is lost in float32's rounding."""


def kernel_width(similarity: Float[Array, "*groups n n"]) -> Float[Array, "*groups"]:
    """The upper median of the cosine distances, diagonal included, and at least 0.1.

    Positive floats are ordered as their bits are, so bisecting on the bits finds the exact
    median by counting, which is far quicker than a sort.
    """
    distance = (1 - similarity).reshape(*similarity.shape[:-2], -1)
    lowest, highest = (int(bound.view(np.int32)) for bound in (_NARROWEST, _WIDEST))

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = low + (high - low) // 2
        below = distance <= jax.lax.bitcast_convert_type(middle, jnp.float32)[..., None]
        enough = below.sum(-1, jnp.float32) > distance.shape[-1] // 2
        return jnp.where(enough, low, middle + 1), jnp.where(enough, middle, high)

    low, high = (jnp.full(distance.shape[:-1], bound, jnp.int32) for bound in (lowest, highest))
    _, bits = jax.lax.fori_loop(0, (highest - lowest).bit_length(), halve, (low, high))
    return jax.lax.bitcast_convert_type(bits, jnp.float32)


@full_precision
def stein_score(z: Float[Array, "*groups n d"], ridge: float = 0.01) -> Float[Array, "*groups n d"]:
    """Estimate ∇ log q at each of ``n`` unit vectors, with the von Mises-Fisher kernel.

    Each group is one small float32 solve, and no gradient passes. The system is well conditioned
    only when ``d`` is large (tens or more). It is solved by LU, since two equal views make it
    too nearly singular for a Cholesky factor. For the same reason the ridge is raised to
    :data:`LEAST_RIDGE`, which the default meets at kernel widths above 0.17.

    Parameters
    ----------
    z : array of shape (..., n, d)
        Samples of q, each of length 1. Leading axes count groups, such as people.
    ridge : float
        η, which is added to the diagonal of the kernel matrix.

    Returns
    -------
    array of shape (..., n, d)
        The score at each sample.
    """
    z = jax.lax.stop_gradient(z.astype(jnp.float32))
    similarity = z @ z.mT
    width = kernel_width(similarity)[..., None, None]
    kernel = jnp.exp(similarity / width)
    gradients = z * kernel.sum(-1, keepdims=True) / width
    raised = jnp.maximum(ridge, LEAST_RIDGE * jnp.exp(1 / width))
    system = kernel + raised * jnp.eye(z.shape[-2])
    return -jax.lax.platform_dependent(
        system, gradients, cpu=_solve_in_turn, default=jnp.linalg.solve
    )


def _solve_in_turn(matrices: Array, sides: Array) -> Array:
    """Solve one system at a time.

    On a CPU, a batched solve holds one of XLA's threads while it waits for the others. Two of
    them at once, as two depths make, would wait for ever on a machine with two cores. The systems
    of models that run under ``vmap`` take turns too.
    """
    flat = tuple(array.reshape(-1, *array.shape[-2:]) for array in (matrices, sides))
    solve = jax.custom_batching.sequential_vmap(jnp.linalg.solve)
    return jax.lax.map(lambda pair: solve(*pair), flat).reshape(sides.shape)


def stein_entropy(z: Float[Array, "*groups n d"], ridge: float = 0.01) -> Float[Array, "*groups"]:
    """A stand-in for each group's entropy: its gradient is the entropy's, its value is not.

    Parameters
    ----------
    z : array of shape (..., n, d)
        Embeddings of length 1. Leading axes count groups, such as people.
    ridge : float
        η of :func:`stein_score`.

    Returns
    -------
    array
        One value for each group.
    """
    return -jnp.sum(stein_score(z, ridge) * z, -1).mean(-1)
