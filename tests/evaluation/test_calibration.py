import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import brier_score_loss, log_loss

from sleepjax.core import InputError
from sleepjax.evaluation.calibration import (
    brier_score,
    expected_calibration_error,
    fit_temperature,
    reliability_curve,
)


@pytest.fixture(scope="module")
def calibrated():
    rng = np.random.default_rng(0)
    logits = 2 * rng.normal(size=(20_000, 4))
    return logits, (logits + rng.gumbel(size=logits.shape)).argmax(-1)


@pytest.mark.parametrize("scale", [0.5, 3.0])
def test_the_fit_finds_the_temperature_that_made_the_labels(calibrated, scale):
    logits, y = calibrated
    found = fit_temperature(scale * logits, y)
    assert found == pytest.approx(scale, rel=0.03)
    losses = [log_loss(y, softmax(scale * logits / (found * k), -1)) for k in (0.99, 1, 1.01)]
    assert np.argmin(losses) == 1
    assert expected_calibration_error(softmax(scale * logits, -1), y) > 0.1
    assert expected_calibration_error(softmax(scale * logits / found, -1), y) < 0.015


@pytest.mark.parametrize(
    ("logits", "y", "expected"),
    [
        ([[1, 0], [0, 1]], [0, 1], 0.25),
        ([[1e6, 0], [0, 1e6]], [1, 0], 20),
        ([[1, 0]], [-1], 1),
        ([[3, 3]], [0], 1),
        ([[np.nan, 0], [np.inf, 0]], [0, 1], 1),
    ],
)
def test_the_temperature_is_bounded(logits, y, expected):
    assert fit_temperature(logits, y) == pytest.approx(expected, rel=1e-4)


def test_calibration_error_by_hand():
    probabilities = [[1.0, 0.0], [0.9, 0.1], [0.4, 0.6], [0.5, 0.5]]
    y = [0, 1, 1, -1]
    curve = reliability_curve(probabilities, y, n_bins=4)
    np.testing.assert_allclose(curve, [[0.6, 0.95], [1, 0.5], [1, 2]])
    assert expected_calibration_error(probabilities, y, 4) == pytest.approx((0.4 + 0.9) / 3)


def test_brier_score_is_scikit_learns(calibrated):
    logits, y = calibrated
    probabilities = softmax(logits, -1)
    assert brier_score(probabilities, y) == pytest.approx(brier_score_loss(y, probabilities))


def test_logits_and_unscored_sets_are_refused():
    with pytest.raises(InputError, match="softmax"):
        brier_score([[2.0, -1.0]], [0])
    with pytest.raises(InputError, match="no scored epoch"):
        expected_calibration_error([[0.5, 0.5]], [-1])
