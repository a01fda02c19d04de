import numpy as np
import pytest
from scipy import special, stats

from sleepjax.core import InputError
from sleepjax.evaluation import domain_divergence, feature_kl

A, B = np.random.default_rng(0).normal(size=(2, 600, 4))


def test_equal_domains_are_near_zero():
    found = domain_divergence(A, B)
    assert abs(found["mmd"]) < 0.005
    assert found["gaussian_kl"] < 0.02
    assert found["a_distance"] < 0.2


def test_a_shift_matches_the_closed_forms():
    found = domain_divergence(A, B + 1)
    assert found["gaussian_kl"] == pytest.approx(0.5, rel=0.15)
    assert found["a_distance"] == pytest.approx(4 * stats.norm.cdf(1) - 2, rel=0.1)
    width = 9  # about the median squared distance
    mmd = 2 * (width / (width + 2)) ** 2 * (1 - np.exp(-4 / (2 * (width + 2))))
    assert found["mmd"] == pytest.approx(mmd, rel=0.15)


def test_scale_changes_nothing():
    expected = domain_divergence(A, B + 1, at_most=80)
    assert domain_divergence(50 * A, 50 * (B + 1), at_most=80) == pytest.approx(expected)


def test_different_widths_are_refused():
    with pytest.raises(InputError, match="4 features and the target 3"):
        domain_divergence(A, B[:, :3])


def test_feature_kl_matches_scipy():
    expected = stats.entropy(special.softmax(A, 1), special.softmax(B, 1), axis=1).mean()
    assert feature_kl(A, B) == pytest.approx(expected)
