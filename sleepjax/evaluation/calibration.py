"""Whether probabilities mean what they say, and the temperature that makes them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import UNSCORED
from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax
from sleepjax.evaluation.inputs import as_labels
from sleepjax.io.exports.common import ScoringLike

TEMPERATURE_RANGE = (0.25, 20.0)
"""A small set without a mistake would drive the temperature to 0, and a useless model to ∞."""
_USUAL, _MODEL_SPREAD, _PERSON_SPREAD = 1.25, 0.12, 0.23
"""The development people's temperature, and the spread of its log over models and over people."""


class Reliability(NamedTuple):
    """Mean confidence, accuracy and number of epochs in each bin that is not empty."""

    confidence: np.ndarray
    accuracy: np.ndarray
    n_epochs: np.ndarray


def scored_rows(values: ArrayLike, y: ScoringLike) -> tuple[np.ndarray, np.ndarray]:
    """The rows of ``values`` (n_epochs, n_classes) and of ``y`` where ``y`` is not -1."""
    values = np.asarray(values, np.float64)
    require(values.ndim == 2, f"Expected shape (n_epochs, n_classes), got {values.shape}.")
    y = as_labels(y, values.shape[1])
    require(len(y) == len(values), f"Got {len(values)} predictions for {len(y)} epochs.")
    return values[y != UNSCORED], y[y != UNSCORED]


def scored_probabilities(probabilities: ArrayLike, y: ScoringLike) -> tuple[np.ndarray, np.ndarray]:
    """As :func:`scored_rows`, refusing logits and a set with nothing scored."""
    probabilities, y = scored_rows(probabilities, y)
    require(len(y), "There is no scored epoch to compare the probabilities with.")
    require_probabilities(probabilities)
    return probabilities, y


def require_probabilities(values: np.ndarray, name: str = "probabilities") -> None:
    """Refuse an array whose last axis is not a distribution."""
    require(
        (values >= 0).all() and np.allclose(values.sum(-1), 1, atol=1e-2),
        f"Each row of {name} must be non-negative and sum to 1. Pass logits through a softmax.",
    )


def fit_temperature(logits: ArrayLike, y: ScoringLike) -> float:
    """The divisor of the logits that minimises the cross-entropy (Guo et al., 2017).

    Fit it on validation people, never on those that are scored. Unscored epochs and rows that
    are not finite are left out; if nothing informative is left the result is 1.

    Parameters
    ----------
    logits : array, shape (n_epochs, n_classes)
        A model's output before the softmax.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.

    Returns
    -------
    float
        Between 0.25 and 20.
    """
    logits, y = scored_rows(logits, y)
    finite = np.isfinite(logits).all(-1)
    logits, y = logits[finite], y[finite]
    if not np.ptp(logits, axis=-1).any():
        return 1.0
    margins = logits - logits[np.arange(len(y)), y, None]
    # The loss is convex in 1/T, so its slope changes sign at most once.
    low, high = TEMPERATURE_RANGE
    for _ in range(24):
        middle = (low * high) ** 0.5
        too_sharp = np.sum(softmax(margins / middle) * margins) > 0
        low, high = (middle, high) if too_sharp else (low, middle)
    return float((low * high) ** 0.5)


def shrink_temperature(temperature: float, n_people: int) -> float:
    """A temperature fitted on ``n_people``, moved towards the usual one the fewer they are.

    One person's best temperature varies by a quarter, and a few people seldom include the hard
    nights that raise a cohort's. The move is at most two standard errors, so that a model that is
    far off is still corrected (Efron and Morris's limited translation).
    """
    variance = _PERSON_SPREAD**2 / n_people
    move = np.log(_USUAL / temperature) * variance / (variance + _MODEL_SPREAD**2)
    return float(temperature * np.exp(np.clip(move, -2 * variance**0.5, 2 * variance**0.5)))


def reliability_curve(probabilities: ArrayLike, y: ScoringLike, n_bins: int = 15) -> Reliability:
    """Accuracy against the likeliest class's probability, in bins ``(a, b]`` of equal width.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.
    n_bins : int
        How many bins of equal width the confidence falls into.

    Returns
    -------
    Reliability
        The named tuple ``(confidence, accuracy, n_epochs)``, with an item for each bin that holds
        an epoch.
    """
    require(n_bins >= 1, f"n_bins must be at least 1, got {n_bins}.")
    probabilities, y = scored_probabilities(probabilities, y)
    confidence = probabilities.max(-1)
    bins = np.searchsorted(np.arange(1, n_bins) / n_bins, confidence)
    counts = np.bincount(bins)
    used = counts > 0
    return Reliability(
        confidence=np.bincount(bins, confidence)[used] / counts[used],
        accuracy=np.bincount(bins, probabilities.argmax(-1) == y)[used] / counts[used],
        n_epochs=counts[used],
    )


def expected_calibration_error(probabilities: ArrayLike, y: ScoringLike, n_bins: int = 15) -> float:
    """Mean gap between confidence and accuracy over the bins, weighted by their epochs.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.
    n_bins : int
        How many bins of equal width the confidence falls into.

    Returns
    -------
    float
        From 0, for perfect calibration, to 1.
    """
    curve = reliability_curve(probabilities, y, n_bins)
    return float(np.average(np.abs(curve.confidence - curve.accuracy), weights=curve.n_epochs))


def brier_score(probabilities: ArrayLike, y: ScoringLike) -> float:
    """Mean squared distance to the one-hot truth, summed over classes: from 0 to 2.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.

    Returns
    -------
    float
        Lower is better.
    """
    probabilities, y = scored_probabilities(probabilities, y)
    return float(np.square(probabilities - np.eye(probabilities.shape[1])[y]).sum(-1).mean())
