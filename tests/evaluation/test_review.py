import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from sleepjax.core import Flag, Hypnodensity, InputError
from sleepjax.evaluation import review_gain, trust_roc, worth_review


@pytest.mark.parametrize("by", ["entropy", "confidence"])
def test_auc_matches_scikit_learn_with_ties_and_unscored_epochs(by):
    rng = np.random.default_rng(0)
    p, y = rng.dirichlet([1] * 3, 12)[rng.integers(12, size=200)], rng.integers(-1, 3, 200)
    trust = p.max(1) if by == "confidence" else -stats.entropy(p, axis=1)
    expected = roc_auc_score((p.argmax(1) == y)[y >= 0], trust[y >= 0])
    assert trust_roc(p, y, by).auc == pytest.approx(expected)


def test_an_roc_needs_a_mistake():
    with pytest.raises(InputError, match="right and wrong"):
        trust_roc(np.eye(2), [0, 1])


def test_review_starts_with_the_least_confident_epoch_that_has_a_signal():
    logits = np.array([[3, 0], [0, 0], [0, 1], [0.2, 0]])
    flags = np.array([0, Flag.FLAT, 0, Flag.CLIPPED])
    night = Hypnodensity(logits=logits, flags=flags, class_names=("a", "b"))
    assert worth_review(night, 2).tolist() == [3, 2]
    assert night.doubtful.tolist() == [False, False, False, True]


def test_gain_counts_corrections_in_order_of_doubt():
    gain = review_gain([[0.9, 0.1], [0.6, 0.4], [0.3, 0.7]], [1, 1, 1])
    np.testing.assert_allclose(gain, [1 / 3, 2 / 3, 2 / 3, 1])
