"""Losses in which one part of a model works against another."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from sleepjax.losses.classification import masked_mean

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
    """
    sides = (ones, ones_mask), (zeros, zeros_mask)
    masks = [jnp.ones(logits.shape, bool) if mask is None else mask for logits, mask in sides]
    return masked_mean(jax.nn.softplus(jnp.concatenate([-ones, zeros])), jnp.concatenate(masks))


def similarity_penalty(
    first: Float[Array, "d classes"], second: Float[Array, "d classes"]
) -> Float[Array, ""]:
    """ADAST's Σ|first · secondᵀ|, over all d × d entries, for two classifiers' weights.

    The sum is linear in either matrix once the signs are known. One sweep over blocks of rows
    thus gives the value and both gradients, and the product (55 MB in the paper) is never stored.
    """
    a, b = jax.lax.stop_gradient((first, second))
    columns = b.T
    blocks = jnp.pad(a, ((0, -len(a) % _BLOCK_ROWS), (0, 0))).reshape(-1, _BLOCK_ROWS, a.shape[1])

    def sweep(b_slope: Array, block: Array) -> tuple[Array, Array]:
        # Written out over the few classes, the product fuses with its sign.
        product = sum(left[:, None] * right for left, right in zip(block.T, columns, strict=True))
        signs = jnp.float32(product > 0) - jnp.float32(product < 0)
        return b_slope + block.T @ signs, signs @ b

    b_slope, a_slope = jax.lax.scan(sweep, jnp.zeros_like(columns), blocks)
    return jnp.vdot(first, a_slope.reshape(-1, a.shape[1])[: len(a)]) + jnp.vdot(
        second - b, b_slope.T
    )


def consistency(
    teacher: Float[Array, "*batch classes"],
    student: Float[Array, "*batch classes"],
    mask: Bool[Array, "*batch"] | None = None,
) -> Float[Array, ""]:
    """Mean KL(teacher ‖ student), from their logits. The teacher gets no gradient."""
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
    """How far ``logits = predict(x)`` move under the worst small change to each row of ``x``.

    The direction comes from one power iteration. ``radius`` is the change's root mean square, in
    standard deviations of each channel or feature, so that it does not depend on their units.
    """
    spread = radius * x.reshape(-1, x.shape[-1]).std(0)

    def moved(change: Array) -> Array:
        return consistency(logits, predict(x + spread * change), mask)

    worst = jax.lax.stop_gradient(jax.grad(moved)(_PROBE * jax.random.normal(key, x.shape)))
    size = jnp.square(worst).mean(range(1, x.ndim), keepdims=True)
    return moved(worst * jax.lax.rsqrt(size + 1e-36))
