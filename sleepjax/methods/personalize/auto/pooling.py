"""Pseudo-labels for a whole night from several imperfect stagers, and a head that learns them.

The stagers err on different people. The unadapted network fails on another recorder, batch-norm
adaptation under label shift, and the hidden Markov model knows no network at all. Their
log-probabilities are pooled. The weights were chosen on the development people.
"""

from typing import NamedTuple

import numpy as np

from sleepjax.core import STAGE_NAMES, Stage
from sleepjax.core.hypnodensity import softmax

_ADULTS = np.array([0.28, 0.11, 0.41, 0.07, 0.13])
"""About the shares of W, N1, N2, N3 and REM in recordings of adults of all ages."""
_NETWORKS, _CHAIN, _CLUSTERS, _PRIOR, _OWN_PRIOR = 0.5, 0.14, 0.2, 0.75, 0.15
_NEAR, _USUAL_OVERLAP, _LARGEST_LABEL_SHIFT = 1.5, 0.85, 0.5
_FLOOR, _CHAIN_FLOOR = 0.003, 0.02
"""Added to probabilities, so that no stager alone can rule a stage out."""
_FREEDOM, _SHRINKAGE = 8, 0.1
_SHARPNESS, _RIDGE, _STEPS, _COMPONENTS = 2.0, 3.0, 40, 256


class Opinions(NamedTuple):
    """Each stager's probabilities for the same epochs, shape (n_epochs, n_classes)."""

    aligned: np.ndarray
    unadapted: np.ndarray
    batch_norm: np.ndarray
    chain: np.ndarray


def pseudo_labels(
    opinions: Opinions, z: np.ndarray, prior: np.ndarray, distance: float, names: tuple[str, ...]
) -> np.ndarray:
    """Soft labels (n_epochs, n_classes) for the epochs with descriptors ``z`` (n_epochs, d).

    ``prior`` holds the training cohort's shares of the classes ``names``, and ``distance`` is the
    recording's from that cohort, where a typical training night's is 1.
    """
    near = min(_NEAR / distance, 1) ** 2
    overlap = np.minimum(opinions.chain.mean(0), prior).sum()
    weights = [1, near, (overlap / _USUAL_OVERLAP) ** 2]
    each = np.log(np.stack(opinions[:3]) + _FLOOR)
    networks, chain = np.average(each, 0, weights), np.log(opinions.chain + _CHAIN_FLOOR)
    wanted = prior
    if names == STAGE_NAMES:
        wanted = _ADULTS
        # N3 is scored by absolute amplitude, so on a familiar recorder small waves are no shift.
        networks[:, Stage.N3] += near * np.minimum(each[1] - networks, 0)[:, Stage.N3]
    label_shift = np.log(wanted / prior).clip(-_LARGEST_LABEL_SHIFT, _LARGEST_LABEL_SHIFT)
    first = softmax(networks + chain / 2 + label_shift)
    pooled = (
        _NETWORKS * networks
        + _CHAIN * chain
        + _CLUSTERS * np.log(_clusters(z, first) + _FLOOR)
        + _PRIOR * label_shift
        + _OWN_PRIOR * np.log((first.mean(0) + _FLOOR) / wanted)
    )
    return softmax(_SHARPNESS * pooled)


def _clusters(z: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Linear discriminant analysis on the sleeper's own prototypes, which no shift can move."""
    residuals = z - (labels.T @ z / (labels.sum(0)[:, None] + 1e-3))[:, None]
    covariance = ((residuals.mT * labels.T[:, None]) @ residuals).sum(0) / len(z)
    covariance += np.diag(_SHRINKAGE * np.diag(covariance) + 1e-6)
    distances = np.square(residuals @ np.linalg.cholesky(np.linalg.inv(covariance))).sum(-1).T
    return softmax(-(_FREEDOM + z.shape[1]) / 4 * np.log1p(distances / _FREEDOM))


def fit_head(
    features: np.ndarray, logits: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The kernel (d, classes) and bias that, added to ``logits``, best predict soft ``labels``.

    This is ridge logistic regression, by accelerated steps under Böhning's bound on the curvature.
    """
    mean = features.mean(0)
    centered = features - mean
    basis = np.eye(len(mean)) if len(mean) <= _COMPONENTS else _leading_directions(centered)
    basis = basis / np.sqrt(centered.var(0).mean() + 1e-12)
    rows = np.c_[centered @ basis, np.full(len(features), 3.0)]
    inverse = np.linalg.inv(0.5 * rows.T @ rows + _RIDGE * np.eye(rows.shape[1]))
    weights = ahead = np.zeros((rows.shape[1], labels.shape[1]))
    for step in range(_STEPS):
        slope = rows.T @ (labels - softmax(logits + rows @ ahead)) - _RIDGE * ahead
        moved = ahead + inverse @ slope
        weights, ahead = moved, moved + step / (step + 3) * (moved - weights)
    kernel = basis @ weights[:-1]
    return kernel, 3.0 * weights[-1] - mean @ kernel


def _leading_directions(centered: np.ndarray) -> np.ndarray:
    """An orthonormal basis of most of the rows' variance, by a randomised range finder."""
    mixed = centered.T @ np.random.default_rng(0).normal(size=(len(centered), _COMPONENTS))
    return np.linalg.qr(centered.T @ (centered @ mixed))[0]
