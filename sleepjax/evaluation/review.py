"""Which of a model's epochs to trust, and which a scorer should look at first."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import Hypnodensity
from sleepjax.core.errors import choose, require
from sleepjax.evaluation.calibration import scored_probabilities
from sleepjax.evaluation.divergence import entropy
from sleepjax.io.exports.common import ScoringLike

_TRUST = {"entropy": lambda p: -entropy(p), "confidence": lambda p: p.max(-1)}


class TrustCurve(NamedTuple):
    """Shares of the wrong and of the right epochs that are trusted as the bar is lowered."""

    false_positive_rate: np.ndarray
    true_positive_rate: np.ndarray
    auc: float


def trust_roc(
    probabilities: ArrayLike, y: ScoringLike, by: Literal["entropy", "confidence"] = "entropy"
) -> TrustCurve:
    """The ROC for telling right epochs from wrong ones by low entropy or by high confidence.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.
    by : {"entropy", "confidence"}
        What the trust in an epoch is read from.

    Returns
    -------
    TrustCurve
        The named tuple ``(false_positive_rate, true_positive_rate, auc)``: the shares of the wrong
        and of the right epochs that are trusted as the bar is lowered, and the area.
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

    Parameters
    ----------
    hypnodensity : Hypnodensity or StagedNight
        A model's output for a night.
    n : int
        The most epochs to list.

    Returns
    -------
    ndarray of int, shape (n,)
        Epochs, counted from 0. There are fewer if fewer have a signal.
    """
    require(n >= 0, f"n must be 0 or more, got {n}.")
    readable = np.flatnonzero(hypnodensity.has_signal)
    return readable[np.argsort(hypnodensity.confidence[readable], kind="stable")[:n]]


def review_gain(probabilities: ArrayLike, y: ScoringLike) -> np.ndarray:
    """Accuracy once a scorer has corrected the 0, 1, … n least confident of n scored epochs.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.

    Returns
    -------
    ndarray, shape (n + 1,)
        It starts at the model's accuracy and ends at 1.
    """
    probabilities, y = scored_probabilities(probabilities, y)
    wrong = (probabilities.argmax(-1) != y)[np.argsort(probabilities.max(-1), kind="stable")]
    return 1 - (wrong.sum() - np.r_[0, wrong.cumsum()]) / len(y)
