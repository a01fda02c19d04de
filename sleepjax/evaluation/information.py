"""The MSMS paper's two quantities of information, from von Mises-Fisher (vMF) fits, in nats.

The paper says only that it used a vMF approximation, so the estimators are our own. They compare
methods at one embedding size; they are not the paper's numbers.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import UNSCORED
from sleepjax.core.errors import require
from sleepjax.evaluation.embeddings import as_embeddings
from sleepjax.evaluation.inputs import as_groups
from sleepjax.io.exports.common import ScoringLike


def vmf_entropy(mean_cosine: float, n_features: int) -> float:
    """Differential entropy of the vMF distribution with this mean cosine to its centre.

    The entropy falls with the mean cosine r at the rate κ(r). Integrating Banerjee et al.'s
    κ ≈ r(d − r²)/(1 − r²) needs no Bessel function, which would underflow for wide embeddings.
    """
    r2 = min(max(mean_cosine, 0.0) ** 2, 1 - 1e-12)
    uniform = math.log(2) + n_features / 2 * math.log(math.pi) - math.lgamma(n_features / 2)
    return uniform + (n_features - 1) / 2 * math.log1p(-r2) - r2 / 2


def subject_information(
    embeddings: ArrayLike, subjects: ArrayLike, y: ScoringLike | None = None
) -> float:
    """I(z; d) = H(z) − H(z | d): what an embedding's direction says about whose epoch it is.

    Near 0 when all people look alike. Being a difference of two fits, it is not bounded by the
    entropy of the subjects. A person with a single epoch is left out.

    Parameters
    ----------
    embeddings : array, shape (n_epochs, n_features)
        A network's features of each epoch; any further axes are flattened.
    subjects : array, shape (n_epochs,)
        Whose epoch each is.
    y : array of shape (n_epochs,), or any scoring, optional
        If given, the estimate is made within each stage and averaged, so that having more deep
        sleep than others does not count as giving oneself away. -1 is left out.

    Returns
    -------
    float
        In nats.
    """
    z, subjects = _directions(embeddings), np.asarray(subjects)
    y = np.zeros(len(z), int) if y is None else as_groups(y)
    require(
        subjects.shape == y.shape == (len(z),),
        f"Give one subject and stage for each of the {len(z)} embeddings.",
    )
    total, n_epochs = 0.0, 0
    for stage in np.unique(y[y != UNSCORED]):
        own, people = z[y == stage], subjects[y == stage]
        names, sizes = np.unique(people, return_counts=True)
        groups = [own[people == name] for name in names[sizes > 1]]
        if len(groups) > 1:
            pooled = _fitted_entropy(np.concatenate(groups))
            total += sum(len(group) * (pooled - _fitted_entropy(group)) for group in groups)
            n_epochs += sum(map(len, groups))
    require(n_epochs, "Subject information needs two people with two epochs each of one stage.")
    return total / n_epochs


def superfluous_information(embeddings: ArrayLike, positives: ArrayLike) -> float:
    """I(z; v | v') = H(z | v'): what an embedding holds that its positive view does not.

    It is bounded from above by a vMF centred on the positive's embedding. A differential entropy
    can be negative; lower means less.

    Parameters
    ----------
    embeddings, positives : array, shape (n_epochs, n_features)
        Row by row, embeddings of two views of an epoch, or of two epochs of one stage
        (see :func:`same_stage_partners`).

    Returns
    -------
    float
        In nats.
    """
    z, other = _directions(embeddings), _directions(positives)
    require(z.shape == other.shape, f"The two views have shapes {z.shape} and {other.shape}.")
    return vmf_entropy(float(np.mean(np.sum(z * other, -1))), z.shape[1])


def same_stage_partners(y: ScoringLike, seed: int = 0) -> np.ndarray:
    """For each epoch, the index of a random other with its label; its own if there is none.

    Parameters
    ----------
    y : array of shape (n_epochs,), or any scoring
        Each epoch's class. Unscored epochs are paired with each other.
    seed : int
        Seeds the pairing.

    Returns
    -------
    ndarray of int, shape (n_epochs,)
        A permutation of the epochs.
    """
    y, rng = as_groups(y), np.random.default_rng(seed)
    partners = np.arange(len(y))
    for stage in np.unique(y):
        members = rng.permutation(np.flatnonzero(y == stage))
        partners[members] = np.roll(members, 1)
    return partners


def _directions(embeddings: ArrayLike) -> np.ndarray:
    z = as_embeddings(embeddings)
    return z / np.maximum(np.linalg.norm(z, axis=-1, keepdims=True), 1e-12)


def _fitted_entropy(z: np.ndarray) -> float:
    """The mean cosine of distinct pairs estimates r² without the bias of a small group."""
    n = len(z)
    r2 = (np.sum(z.sum(0) ** 2) - np.sum(z**2)) / (n * (n - 1))
    return vmf_entropy(math.sqrt(max(r2, 0)), z.shape[1])
