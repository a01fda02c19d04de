import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from sleepjax.losses.discrepancy import coral, local_mmd, mmd


def sets(width=4):
    rng = np.random.default_rng(0)
    a, b = rng.normal(50, 1, (9, width)), rng.normal(51, 2, (7, width))
    return a.astype("f4"), b.astype("f4")


def weighted_mmd(a, b, a_weights, b_weights):
    pooled = np.r_[a, b]
    scaled = cdist(pooled, pooled, "sqeuclidean") / pdist(pooled, "sqeuclidean").mean()
    kernel = sum(np.exp(-scaled / 2.0**r) for r in range(-2, 3))
    signed = np.r_[a_weights / a_weights.sum(), -b_weights / b_weights.sum()]
    return signed @ kernel @ signed


def test_mmd_follows_its_definition():
    a, b = sets()
    assert jax.jit(mmd)(a, b) == pytest.approx(weighted_mmd(a, b, np.ones(9), np.ones(7)), 1e-4)


def test_local_mmd_averages_over_the_classes_on_both_sides():
    a, b = sets()
    y = np.array([0, 0, 0, 1, 1, 2, 2, 2, -1])
    p = 0.1 + 0.6 * np.eye(4)[[0, 0, 1, 1, 1, 3, 3]]
    expected = np.mean([weighted_mmd(a[:8], b, y[:8] == c, p[:, c]) for c in (0, 1)])
    assert jax.jit(local_mmd)(a, b, y, p) == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("width", [4, 40])
def test_coral_compares_covariances(width):
    a, b = sets(width)
    expected = np.square(np.cov(a.T) - np.cov(b.T)).sum() / (4 * width**2)
    assert jax.jit(coral)(a, b) == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("distance", [mmd, coral])
def test_masked_rows_take_no_part(distance):
    a, b = sets()
    masked = jax.jit(jax.value_and_grad(distance))
    value, slope = masked(a, b, np.arange(9) < 6, np.arange(7) < 5)
    assert value == pytest.approx(float(jax.jit(distance)(a[:6], b[:5])), 1e-4)
    assert slope[:6].all() and not slope[6:].any()
    value, slope = masked(a, b, np.zeros(9, bool), np.zeros(7, bool))
    assert value == 0 and np.isfinite(slope).all()
