import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import log_loss

from sleepjax.losses import cross_entropy


def test_cross_entropy_skips_unscored_epochs_and_weighs_as_scikit_learn_does():
    logits = np.random.default_rng(0).normal(size=(6, 3)).astype("f4")
    y, weights = np.array([0, 1, 2, 2, -1, -1]), np.array([1.0, 2.0, 0.5])
    expected = log_loss(y[:4], softmax(logits[:4].astype(float), 1), sample_weight=weights[y[:4]])
    assert cross_entropy(logits, y, class_weights=weights) == pytest.approx(expected, rel=1e-5)
    assert cross_entropy(logits, np.full(6, -1)) == 0
