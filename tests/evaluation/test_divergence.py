import numpy as np
import pytest
from scipy import stats

from sleepjax import evaluation
from sleepjax.core import InputError

P, Q = np.random.default_rng(0).dirichlet([1, 1, 1], (2, 40))


def test_entropy_and_kl_match_scipy():
    np.testing.assert_allclose(evaluation.entropy(P), stats.entropy(P, axis=1))
    np.testing.assert_allclose(evaluation.kl_divergence(P, Q), stats.entropy(P, Q, axis=1))


def test_zero_probabilities_give_finite_results():
    assert evaluation.entropy([[1, 0]]) == 0
    assert 100 < evaluation.kl_divergence([[1, 0]], [[0, 1]]) < np.inf


def test_logits_are_refused():
    with pytest.raises(InputError, match="softmax"):
        evaluation.kl_divergence(P, np.log(Q))


@pytest.mark.parametrize(
    ("tau", "expected"), [(0, [0, 1, 0]), (0.5, [0.1, 0.9, 0]), (1, [0.25, 0.75, 0])]
)
def test_label_distribution(tau, expected):
    found = evaluation.label_distribution([[0.25, 0.75, 0]], tau)
    np.testing.assert_allclose(found[0], expected, atol=1e-12)


def test_each_recording_counts_once_whatever_its_length():
    recordings = ["short"] * 5 + ["long"] * 35
    kl, entropy = stats.entropy(P, Q, axis=1), stats.entropy(P, axis=1)
    expected = (np.median(kl[:5]) + np.median(kl[5:])) / 2
    assert evaluation.median_kl(P, Q, recordings) == pytest.approx(expected)
    means = [entropy[:5].mean(), entropy[5:].mean()]
    assert evaluation.mean_entropy(P, recordings) == pytest.approx((np.mean(means), np.std(means)))


def test_cross_comparison_has_references_in_rows():
    sharp = P**2 / np.sum(P**2, 1, keepdims=True)
    table = evaluation.cross_compare(P, {0.5: sharp, 1: P})
    np.testing.assert_allclose(table.diagonal(), 0, atol=1e-12)
    assert table[0, 1] == pytest.approx(np.median(stats.entropy(sharp, P, axis=1)))


def test_consensus_accepts_any_tied_winner_and_skips_unscored_epochs():
    consensus = [[0.5, 0.5], [0.8, 0.2], [0, 0], [np.nan, np.nan]]
    found = evaluation.consensus_agreement([[0.4, 0.6]] * 4, consensus, ("a", "b"))
    assert (found["n_epochs"], found["accuracy"]) == (2, 0.5)
    assert found["support"] == pytest.approx((1 + 0.25) / 2)
    assert found["brier"] == pytest.approx((0.02 + 0.32) / 2)


def test_no_public_function_is_hidden_by_its_module():
    assert all(callable(getattr(evaluation, name)) for name in evaluation.__all__)
