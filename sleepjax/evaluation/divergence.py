"""How far predicted probabilities are from a reference distribution, in nats."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import STAGE_NAMES
from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax
from sleepjax.evaluation.agreement import agreement
from sleepjax.evaluation.calibration import require_probabilities

_TINY = 1e-300


def entropy(probabilities: ArrayLike) -> np.ndarray:
    """The entropy of each epoch's probabilities.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.

    Returns
    -------
    ndarray, shape (n_epochs,)
        In nats, from 0 to the logarithm of the number of classes.
    """
    p = np.asarray(probabilities, np.float64)
    require_probabilities(p)
    return -np.sum(p * _log(p), -1)


def kl_divergence(reference: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """KL(reference ‖ probabilities) of each epoch.

    A probability that has underflowed to 0 counts as 1e-300, so that the result is finite.

    Parameters
    ----------
    reference : array, shape (n_epochs, n_classes)
        The distribution that is taken to be true. Each row sums to 1.
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.

    Returns
    -------
    ndarray, shape (n_epochs,)
        In nats.
    """
    p, q = np.asarray(reference, np.float64), np.asarray(probabilities, np.float64)
    require(p.shape == q.shape, f"The reference has shape {p.shape}, the prediction {q.shape}.")
    require_probabilities(p, "reference")
    require_probabilities(q)
    return np.maximum(np.sum(p * (_log(p) - _log(q)), -1), 0)


def label_distribution(mixture: ArrayLike, tau: float) -> np.ndarray:
    """The chance of each label, ∝ ``mixture ** (1 / tau)``; one-hot for ``tau = 0``.

    This is the annotation model of the hypnodensity paper (Eq. 2).

    Parameters
    ----------
    mixture : array, shape (n_epochs, n_classes)
        Each class's true share of each epoch, as a simulator knows it.
    tau : float
        The scorer's temperature, 0 or more. At 1 a label is drawn as the mixture says.

    Returns
    -------
    ndarray, shape (n_epochs, n_classes)
        Each row sums to 1.
    """
    require(0 <= tau < np.inf, f"tau must be 0 or more, got {tau}.")
    shares = np.asarray(mixture, np.float64)
    require_probabilities(shares, "mixture")
    if tau == 0:
        return np.eye(shares.shape[-1])[shares.argmax(-1)]
    return softmax(_log(shares) / tau)


def by_recording(values: np.ndarray, recordings: ArrayLike | None) -> list[np.ndarray]:
    """Split ``values`` (n_epochs, ...) by each epoch's recording; None means all are of one."""
    require(len(values), "There is no epoch to analyse.")
    if recordings is None:
        return [values]
    names, index = np.unique(recordings, return_inverse=True)
    require(len(index) == len(values), f"Got {len(index)} recordings for {len(values)} epochs.")
    return [values[index == i] for i in range(len(names))]


def median_kl(
    reference: ArrayLike, probabilities: ArrayLike, recordings: ArrayLike | None = None
) -> float:
    """The median KL over a recording's epochs, averaged over recordings.

    With the label distribution as ``reference`` this is the hypnodensity paper's Eq. 5, and with
    the mixture its Eq. 6.

    Parameters
    ----------
    reference : array, shape (n_epochs, n_classes)
        The distribution that is taken to be true. Each row sums to 1.
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.
    recordings : array, shape (n_epochs,), optional
        The name of each epoch's recording. By default they are all of one.

    Returns
    -------
    float
        In nats.
    """
    parts = by_recording(kl_divergence(reference, probabilities), recordings)
    return float(np.mean([np.median(part) for part in parts]))


def cross_compare(
    mixture: ArrayLike,
    predictions: Mapping[float, ArrayLike],
    recordings: ArrayLike | None = None,
) -> np.ndarray:
    """:func:`median_kl` of each model from the label distribution of each τ.

    Parameters
    ----------
    mixture : array, shape (n_epochs, n_classes)
        Each class's true share of each epoch, as a simulator knows it.
    predictions : mapping of float to array, shape (n_epochs, n_classes)
        The probabilities of the model that was trained on each τ.
    recordings : array, shape (n_epochs,), optional
        The name of each epoch's recording. By default they are all of one.

    Returns
    -------
    ndarray, shape (n_taus, n_taus)
        Rows are the τ of evaluation and columns that of training, in the mapping's order.
    """
    references = [label_distribution(mixture, tau) for tau in predictions]
    return np.array(
        [[median_kl(p, q, recordings) for q in predictions.values()] for p in references]
    )


def mean_entropy(
    probabilities: ArrayLike, recordings: ArrayLike | None = None
) -> tuple[float, float]:
    """Mean and standard deviation, over recordings, of a recording's mean entropy.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.
    recordings : array, shape (n_epochs,), optional
        The name of each epoch's recording. By default they are all of one.

    Returns
    -------
    mean, std : float
        In nats.
    """
    means = [part.mean() for part in by_recording(entropy(probabilities), recordings)]
    return float(np.mean(means)), float(np.std(means))


def consensus_agreement(
    probabilities: ArrayLike, consensus: ArrayLike, class_names: Sequence[str] = STAGE_NAMES
) -> dict[str, float]:
    """Compare probabilities with the share of scorers who chose each stage.

    Parameters
    ----------
    probabilities : array, shape (n_epochs, n_classes)
        Each row sums to 1.
    consensus : array, shape (n_epochs, n_classes)
        What :func:`soft_consensus` gives. Rows that are all 0 or NaN are left out.
    class_names : sequence of str
        The name of each class, in the order of the columns.

    Returns
    -------
    dict
        Means over epochs of ``kl``, ``brier`` (squared distance), ``cosine`` (similarity) and
        ``support`` (votes for the predicted stage over votes for the winner); ``accuracy``,
        ``macro_f1`` and ``kappa`` against the majority, where any tied winner is right; and
        ``n_epochs``.
    """
    q, p = np.asarray(probabilities, np.float64), np.asarray(consensus, np.float64)
    require(
        p.shape == q.shape == (len(p), len(class_names)),
        f"Expected two arrays (n_epochs, {len(class_names)}), got {q.shape} and {p.shape}.",
    )
    scored = p.sum(-1) > 0
    require(scored.any(), "The consensus has no scored epoch.")
    p, q = p[scored], q[scored]
    kl, predicted = kl_divergence(p, q), q.argmax(-1)
    support = p[np.arange(len(p)), predicted] / p.max(-1)
    hard = agreement(np.where(support == 1, predicted, p.argmax(-1)), predicted, None, class_names)
    norms = np.linalg.norm(p, axis=-1) * np.linalg.norm(q, axis=-1)
    return {
        "kl": float(kl.mean()),
        "brier": float(np.square(p - q).sum(-1).mean()),
        "cosine": float(np.mean((p * q).sum(-1) / norms)),
        "support": float(support.mean()),
        **{key: hard[key] for key in ("accuracy", "macro_f1", "kappa", "n_epochs")},
    }


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, _TINY))
