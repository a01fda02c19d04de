"""Losses in which one part of a model works against another."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from sleepjax.losses.classification import masked_mean
from sleepjax.losses.precision import full_precision

_BLOCK_ROWS = 128
_PROBE = 0.1
"""Length of the power iteration's trial step, as a share of the radius. The usual 1e-6 is lost
in float32."""


def domain_loss(
    ones: Float[Array, "n *positions"],
    zeros: Float[Array, "m *positions"],
    ones_mask: Bool[Array, "n *positions"] | None = None,
    zeros_mask: Bool[Array, "m *positions"] | None = None,
) -> Float[Array, ""]:
    """Binary cross-entropy of a discriminator's logits, as one mean over both domains.

    The discriminator minimises it with the source first. Swapping the domains inverts the
    labels, which gives the loss that the encoder minimises.

    Parameters
    ----------
    ones : array of shape (n, ...)
        The discriminator's logits for the domain that is labelled 1.
    zeros : array of shape (m, ...)
        Its logits for the domain that is labelled 0.
    ones_mask, zeros_mask : bool array or None
        False where a logit takes no part. Each has the shape of its logits.

    Returns
    -------
    scalar array
        The loss in nats.
    """
    sides = (-ones, ones_mask), (zeros, zeros_mask)
    total = count = jnp.zeros(())
    for logits, mask in sides:  # Joining them would move rows between devices.
        kept = jnp.ones(logits.shape) if mask is None else mask
        total += masked_mean(jax.nn.softplus(logits), kept) * kept.sum()
        count += kept.sum()
    return total / jnp.maximum(count, 1e-8)


@full_precision
def similarity_penalty(
    first: Float[Array, "d classes"], second: Float[Array, "d classes"]
) -> Float[Array, ""]:
    """ADAST's Σ|first · secondᵀ|, over all d × d entries, for two classifiers' weights.

    The sum is linear in either matrix once the signs are known, which gives the value and both
    gradients without storing the product (55 MB in the paper).

    Parameters
    ----------
    first, second : array of shape (d, classes)
        The kernels of two linear classifiers on the same ``d`` features.

    Returns
    -------
    scalar array
        The L1 norm of their product.
    """
    a, b = jax.lax.stop_gradient((first, second))
    a_slope, b_slope = jax.lax.platform_dependent(a, b, cpu=_slopes_in_blocks, default=_slopes)
    return jnp.sum(first * a_slope) + jnp.sum((second - b) * b_slope)


def _signs(a: Float[Array, "n classes"], b: Float[Array, "d classes"]) -> Float[Array, "n d"]:
    """Of a · bᵀ. Written out over the few classes, the product fuses with what reads it."""
    product = sum(left[:, None] * right for left, right in zip(a.T, b.T, strict=True))
    return jnp.float32(product > 0) - jnp.float32(product < 0)


def _slopes(a: Array, b: Array) -> tuple[Array, Array]:
    signs = _signs(a, b)
    by_row = jnp.stack([(signs * column).sum(1) for column in b.T], 1)
    return by_row, jnp.stack([(signs * column[:, None]).sum(0) for column in a.T], 1)


def _slopes_in_blocks(a: Array, b: Array) -> tuple[Array, Array]:
    """:func:`_slopes`, from as many rows at a time as fit a CPU's cache."""

    def sweep(b_slope: Array, block: Array) -> tuple[Array, Array]:
        signs = _signs(block, b)
        return b_slope + block.T @ signs, signs @ b

    blocks = jnp.pad(a, ((0, -len(a) % _BLOCK_ROWS), (0, 0))).reshape(-1, _BLOCK_ROWS, a.shape[1])
    b_slope, a_slope = jax.lax.scan(sweep, jnp.zeros_like(b.T), blocks)
    return a_slope.reshape(-1, a.shape[1])[: len(a)], b_slope.T


def consistency(
    teacher: Float[Array, "*batch classes"],
    student: Float[Array, "*batch classes"],
    mask: Bool[Array, "*batch"] | None = None,
) -> Float[Array, ""]:
    """Mean KL(teacher ‖ student), from their logits. The teacher gets no gradient.

    Parameters
    ----------
    teacher, student : array of shape (..., classes)
        Logits for the same epochs.
    mask : bool array or None
        False where an epoch takes no part.

    Returns
    -------
    scalar array
        The divergence in nats.
    """
    log_p, log_q = jax.nn.log_softmax(jax.lax.stop_gradient(teacher)), jax.nn.log_softmax(student)
    return masked_mean(optax.losses.kl_divergence_with_log_targets(log_q, log_p), mask)


def virtual_adversarial(
    predict: Callable[[Array], Float[Array, "b p classes"]],
    x: Float[Array, "b ... c"],
    logits: Float[Array, "b p classes"],
    key: PRNGKeyArray,
    radius: float,
    mask: Bool[Array, "b p"] | None = None,
) -> Float[Array, ""]:
    """How far predictions move under the worst small change to the input (Miyato et al. 2018).

    The direction of each row's change comes from one power iteration.

    Parameters
    ----------
    predict : function
        Maps an input like ``x`` to logits. It should drop the same units on every call.
    x : array of shape (b, ..., c)
        The clean input, with channels or features last.
    logits : array of shape (b, p, classes)
        ``predict(x)``, which gets no gradient.
    key : PRNG key
        Draws the direction that the iteration starts from.
    radius : float
        The change's root mean square, in standard deviations of each channel or feature, so that it
        does not depend on their units.
    mask : bool array of shape (b, p) or None
        False where a prediction takes no part.

    Returns
    -------
    scalar array
        The mean KL divergence from the clean predictions to the changed ones, in nats.
    """
    spread = radius * x.reshape(-1, x.shape[-1]).std(0)

    def moved(change: Array) -> Array:
        return consistency(logits, predict(x + spread * change), mask)

    worst = jax.lax.stop_gradient(jax.grad(moved)(_PROBE * jax.random.normal(key, x.shape)))
    size = jnp.square(worst).mean(range(1, x.ndim), keepdims=True)
    return moved(worst * jax.lax.rsqrt(size + 1e-36))
