import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit, softmax
from scipy.stats import entropy

from sleepjax.losses.adversarial import (
    consistency,
    domain_loss,
    similarity_penalty,
    virtual_adversarial,
)


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype("f4")


def test_domain_loss_is_one_mean_over_both_domains():
    ones, zeros = normal(3), normal(5)
    expected = -np.log(np.r_[expit(ones), 1 - expit(zeros[:4])]).mean()
    assert jax.jit(domain_loss)(ones, zeros, None, np.arange(5) < 4) == pytest.approx(
        expected, 1e-5
    )


def test_similarity_penalty_and_its_gradients_match_the_whole_product():
    weights = normal(2, 150, 5)
    ours, direct = (
        jax.jit(jax.value_and_grad(penalty, (0, 1)))(*weights)
        for penalty in (similarity_penalty, lambda a, b: jnp.abs(a @ b.T).sum())
    )
    assert ours[0] == pytest.approx(float(direct[0]), 1e-5)
    np.testing.assert_allclose(ours[1], direct[1], atol=1e-3)


def test_consistency_is_a_divergence_that_moves_only_the_student():
    logits = normal(2, 6, 5)
    value, (teacher, student) = jax.jit(jax.value_and_grad(consistency, (0, 1)))(*logits)
    assert value == pytest.approx(entropy(*softmax(logits, -1), axis=-1).mean(), 1e-5)
    assert student.all() and not teacher.any()


def test_the_virtual_adversary_finds_the_one_direction_that_matters():
    x = normal(16, 1, 4) * np.float32([1e3, 1, 1, 1])

    def predict(x):
        return 1e-3 * x[..., :1] * jnp.array([1.0, 0.0])

    loss = jax.jit(lambda key: virtual_adversarial(predict, x, predict(x), key, 0.05))
    # The whole change, of length 0.05 √4, falls on the first feature.
    shift, p = 1e-3 * x[..., 0].std() * 0.1, expit(1e-3 * x[..., 0])
    assert loss(jax.random.key(0)) == pytest.approx(np.mean(p * (1 - p)) * shift**2 / 2, 0.02)
