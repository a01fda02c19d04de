"""COMET's sample and observation terms, against plain loops."""

import jax
import numpy as np
import pytest

from sleepjax.losses.hierarchical import hierarchical_contrastive


def pick_the_other_view(one, other):
    rows, n = np.r_[one, other], len(one)
    scores = np.exp(rows @ rows.T) * (1 - np.eye(2 * n))
    return -np.mean([np.log(scores[i, (i + n) % (2 * n)] / scores[i].sum()) for i in range(2 * n)])


def test_both_terms_are_averaged_over_the_scales_and_an_odd_last_step_is_not_pooled():
    fine = np.random.default_rng(0).normal(size=(4, 2, 3, 5)).astype("f4")
    coarse = fine[:, :, :2].max(2)
    by_step = np.mean([pick_the_other_view(fine[:, 0, t], fine[:, 1, t]) for t in range(3)])
    by_row = np.mean([pick_the_other_view(*row) for row in fine])
    sample, observation = jax.jit(hierarchical_contrastive)(fine)
    pooled = pick_the_other_view(coarse[:, 0], coarse[:, 1])
    assert sample == pytest.approx((by_step + pooled) / 2, rel=1e-5)
    assert observation == pytest.approx(by_row / 2, rel=1e-5)
