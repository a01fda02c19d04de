"""Telling a night's label shift from its recorder's feature shift, without labels or the network.

The night is modelled as a hidden Markov chain of the training cohort's stages, seen through an
unknown shift and scale of each descriptor. Expectation-maximisation finds both at once.
"""

from typing import NamedTuple

import numpy as np

from sleepjax.core import Stage
from sleepjax.core.hypnodensity import softmax
from sleepjax.inference.reference import Reference

# Variances are in units of each descriptor's variance in the cohort.
_EPOCH_RIDGE, _NIGHT_RIDGE = 0.02, 0.03
_EPOCH_FREEDOM, _NIGHT_FREEDOM = 8, 4
"""Degrees of freedom of the Student laws: artefacts and foreign recorders are both outliers."""
_SCALE_EPOCHS = 300
"""The weight, in epochs, of the belief that no descriptor is scaled."""
_ALIKE = 20
"""Neighbours are so alike that this many epochs are one piece of evidence for a shift."""
_TEMPER = 0.5
"""Power of each epoch's likelihood, since neighbours are not independent given their stages."""
_ITERATIONS, _REACH = 6, 6
_LEAST, _MOST = np.array([0, 0.35, 0, 0.05]), np.array([0.4, 0.8, 0.3, 0.32])
"""The shares of a whole night's sleep that N1, N2, N3 and REM plausibly take."""


class NightFit(NamedTuple):
    """Each epoch's stage probabilities, and how far the descriptors lie from the cohort's."""

    stages: np.ndarray
    shift: np.ndarray

    @property
    def mix(self) -> np.ndarray:
        return self.stages.mean(0)


def fit_night(z: np.ndarray, reference: Reference, whole: bool = False) -> NightFit:
    """Fit consecutive epochs ``z`` (n, d), given in the units of ``reference``.

    If they are a ``whole`` night in the five stages, its sleep is held to plausible shares.
    Otherwise a strong shift can pass for a night of REM.
    """
    n, d = z.shape
    precisions = np.linalg.inv(reference.within + _EPOCH_RIDGE * np.eye(d))
    roots, volumes = np.linalg.cholesky(precisions), np.linalg.slogdet(precisions)[1] / 2
    night_precision = _night_precision(reference)
    mean = z.mean(0)
    centered, scale, shift = z - mean, np.ones(d), mean
    rows = centered.astype(np.float32)  # For the two large products, which take most of the time.
    for _ in range(_ITERATIONS):
        offsets = (mean - shift - reference.means)[:, None] @ roots
        residuals = rows @ (scale[:, None] * roots).astype(np.float32) + offsets.astype(np.float32)
        distances = np.einsum("kni,kni->nk", residuals, residuals).astype(float)
        evidence = volumes - (_EPOCH_FREEDOM + d) / 2 * np.log1p(distances / _EPOCH_FREEDOM)
        stages = smooth(softmax(_TEMPER * evidence) + 1e-6, reference)
        stages = plausible(stages) if whole else stages
        weights = stages * (_EPOCH_FREEDOM + d) / (_EPOCH_FREEDOM + distances)

        counts, sums = weights.sum(0), weights.T @ centered
        gaps = sums * scale + counts[:, None] * (mean - reference.means)
        doubt = (_NIGHT_FREEDOM + d) / (_NIGHT_FREEDOM + shift @ night_precision @ shift)
        curvature = np.tensordot(counts, precisions, 1) + _ALIKE * doubt * night_precision
        shift = np.linalg.solve(curvature, np.einsum("kij,kj->i", precisions, gaps))

        # One Newton step for the scale, whose Jacobian adds n·log(scale) to the likelihood.
        gram = ((rows.T * weights.T[:, None].astype(np.float32)) @ rows * precisions).sum(0)
        pull = np.einsum("ki,kij,kj->i", sums, precisions, reference.means - mean + shift)
        slope = pull - gram @ scale + n / scale - _SCALE_EPOCHS * (scale - 1)
        step = np.linalg.solve(gram + np.diag(n / scale**2 + _SCALE_EPOCHS), slope)
        scale = np.maximum(scale + step, scale / 10)
    return NightFit(stages, shift)


def plausible(stages: np.ndarray) -> np.ndarray:
    """Stage probabilities (n, 5), rescaled until each stage's share of sleep is within bounds."""
    asleep = stages[:, Stage.N1 :]
    weights, sleep = asleep.sum(1, keepdims=True), _shares(asleep)
    for _ in range(20):
        shares = (weights * sleep).sum(0) / weights.sum()
        wanted = shares.clip(_LEAST, _MOST)
        if np.allclose(shares, wanted, atol=1e-3):
            break
        sleep = _shares(sleep * wanted / shares)
    return np.c_[stages[:, Stage.W], weights * sleep]


def remoteness(shift: np.ndarray, reference: Reference) -> float:
    """The Mahalanobis length of a night's shift, where that of a typical training night is 1."""
    precision = _night_precision(reference)
    typical = max(np.trace(reference.between @ precision), 1.0)
    return float(np.sqrt(shift @ precision @ shift / typical))


def smooth(likelihoods: np.ndarray, reference: Reference) -> np.ndarray:
    """Each epoch's stage probabilities (n, stages), given its own and its neighbours' likelihoods.

    This is the forward-backward algorithm cut off a few epochs away, so that all epochs are
    computed at once.
    """
    before, after = np.tile(reference.prior, (len(likelihoods), 1)), np.ones_like(likelihoods)
    for _ in range(_REACH):
        before[1:] = _shares(before * likelihoods)[:-1] @ reference.transitions
        after[:-1] = _shares(after * likelihoods)[1:] @ reference.transitions.T
    return _shares(before * likelihoods * after)


def _night_precision(reference: Reference) -> np.ndarray:
    return np.linalg.inv(reference.between + _NIGHT_RIDGE * np.eye(len(reference.between)))


def _shares(values: np.ndarray) -> np.ndarray:
    return values / values.sum(1, keepdims=True)
