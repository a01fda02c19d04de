import jax
import numpy as np
import pytest
from scipy.special import log_softmax

from sleepjax.losses.predictive import info_nce

PREDICTIONS, TARGETS = np.random.default_rng(0).normal(size=(2, 3, 5, 4)).astype(np.float32)
SCORES = PREDICTIONS @ TARGETS.swapaxes(1, 2)
loss_and_gradient = jax.jit(jax.value_and_grad(info_nce, (0, 1)))


def test_it_is_the_cross_entropy_of_the_diagonal():
    expected = -np.diagonal(log_softmax(SCORES, -1), axis1=1, axis2=2).mean()
    assert jax.jit(info_nce)(PREDICTIONS, TARGETS) == pytest.approx(expected, rel=1e-5)


def test_a_masked_row_is_neither_prediction_nor_negative():
    mask = np.arange(5) < 3
    value, grads = loss_and_gradient(PREDICTIONS, TARGETS, mask=mask)
    expected = -np.diagonal(log_softmax(SCORES[:, :3, :3], -1), axis1=1, axis2=2).mean()
    assert value == pytest.approx(expected, rel=1e-5)
    assert not np.array(grads)[:, :, 3:].any()


@pytest.mark.parametrize("kept", [0, 1])
def test_without_a_negative_loss_and_gradient_are_zero(kept):
    value, grads = loss_and_gradient(PREDICTIONS, TARGETS, mask=np.arange(5) < kept)
    assert value == 0
    assert not np.array(grads).any()


def test_a_negative_drawn_twice_counts_twice():
    negatives = np.zeros((5, 5), np.float32)
    negatives[0, [2, 4]] = 2, 1
    expected = -log_softmax(SCORES[:, 0, [0, 2, 2, 4]], -1)[:, 0].mean()
    value = jax.jit(info_nce)(PREDICTIONS, TARGETS, negatives=negatives)
    assert value == pytest.approx(expected, rel=1e-5)
