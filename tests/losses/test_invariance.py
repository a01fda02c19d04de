"""The penalties of IRM and SleepDG, against values worked by hand and plain NumPy."""

from itertools import combinations

import jax
import numpy as np
import pytest

from sleepjax.losses.invariance import epoch_alignment, irm_penalty, sequence_alignment


def test_the_irm_penalty_multiplies_the_slopes_of_even_and_odd_rows():
    # Logits (ln 3, 0) give p = (3/4, 1/4): the slope is -ln 3 / 4 if y = 0, and 3 ln 3 / 4 if 1.
    logits = np.broadcast_to(np.array([np.log(3), 0], "f4"), (2, 4, 2))
    y = np.array([[0, 1, 0, -1], [1, 0, 0, 0]])
    first, second = -1 / 4 * 3 / 4, (3 / 4 - 1 / 4) / 2 * -1 / 4
    expected = np.log(3) ** 2 * (first + second) / 2
    assert jax.jit(irm_penalty)(logits, y) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("width", [4, 30])
def test_epoch_alignment_sums_over_pairs_for_narrow_and_wide_vectors(width):
    z = np.random.default_rng(0).normal(size=(3, 6, width)).astype("f4")
    mask = np.arange(6) < np.array([[6], [4], [5]])
    expected = sum(
        np.mean((a.mean(0) - b.mean(0)) ** 2) + np.mean((np.cov(a.T) - np.cov(b.T)) ** 2)
        for a, b in combinations([rows[kept] for rows, kept in zip(z, mask, strict=True)], 2)
    )
    assert jax.jit(epoch_alignment)(z, mask) == pytest.approx(expected, rel=1e-4)


def test_sequence_alignment_compares_mean_correlations_and_skips_masked_epochs():
    z = np.random.default_rng(0).normal(size=(3, 2, 5, 7)).astype("f4")
    mask = np.ones((3, 2, 5), bool)
    mask[0, 1], mask[2, :, 4] = False, False
    patterns = [
        np.mean([np.corrcoef(sequence[:4]) for sequence in domain], 0)
        for domain in (z[0, :1], z[1], z[2])
    ]
    expected = np.mean([np.sum((a - b) ** 2) for a, b in combinations(patterns, 2)])
    assert jax.jit(sequence_alignment)(z, mask) == pytest.approx(expected, rel=1e-4)
