"""Which of a model's epochs to trust, and which a scorer should look at first."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import Hypnodensity
from sleepjax.core.errors import choose, require
from sleepjax.evaluation.calibration import scored_probabilities
from sleepjax.evaluation.divergence import entropy

_TRUST = {"entropy": lambda p: -entropy(p), "confidence": lambda p: p.max(-1)}


class TrustCurve(NamedTuple):
    """Shares of the wrong and of the right epochs that are trusted as the bar is lowered."""

    false_positive_rate: np.ndarray
    true_positive_rate: np.ndarray
    auc: float


def trust_roc(
    probabilities: ArrayLike, y: ArrayLike, by: Literal["entropy", "confidence"] = "entropy"
) -> TrustCurve:
    """The ROC for telling right epochs from wrong ones by low entropy or by high confidence.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
    y : array, shape (n_epochs,)
        The scoring; -1 is left out.
    """
    probabilities, y = scored_probabilities(probabilities, y)
    right = probabilities.argmax(-1) == y
    require(right.any() and not right.all(), "An ROC needs both right and wrong predictions.")
    trust = choose("measure of trust", by, _TRUST)(probabilities)
    _, level = np.unique(-trust, return_inverse=True)
    false, true = (
        np.r_[0, np.bincount(level, hit).cumsum() / hit.sum()] for hit in (~right, right)
    )
    return TrustCurve(false, true, float(np.trapezoid(true, false)))


def worth_review(hypnodensity: Hypnodensity, n: int = 20) -> np.ndarray:
    """Indices of the ``n`` epochs likeliest to be wrong, least confident first.

    Epochs without a signal are left out, since a scorer could do nothing with them.
    """
    require(n >= 0, f"n must be 0 or more, got {n}.")
    readable = np.flatnonzero(hypnodensity.has_signal)
    return readable[np.argsort(hypnodensity.confidence[readable], kind="stable")[:n]]


def review_gain(probabilities: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Accuracy once a scorer has corrected the 0, 1, … n least confident of n scored epochs."""
    probabilities, y = scored_probabilities(probabilities, y)
    wrong = (probabilities.argmax(-1) != y)[np.argsort(probabilities.max(-1), kind="stable")]
    return 1 - (wrong.sum() - np.r_[0, wrong.cumsum()]) / len(y)
