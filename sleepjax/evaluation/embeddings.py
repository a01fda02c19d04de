"""Projecting embeddings onto a plane, and probing what they give away."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core.errors import choose, import_extra, require

Projection = Literal["tsne", "umap", "pca"]


def as_embeddings(embeddings: ArrayLike, name: str = "embeddings") -> np.ndarray:
    """``embeddings`` as float64 (n_epochs, n_features), with any further axes flattened."""
    z = np.asarray(embeddings, np.float64)
    require(
        z.ndim >= 2 and len(z) >= 2 and z.size,
        f"{name} must have shape (n_epochs, n_features) and two epochs or more, got {z.shape}.",
    )
    require(np.isfinite(z).all(), f"{name} hold NaN or infinity.")
    return z.reshape(len(z), -1)


def subsample(n_epochs: int, at_most: int = 2000, seed: int = 0) -> np.ndarray:
    """Sorted indices of a random choice of epochs, to keep a projection or a kernel cheap."""
    require(at_most > 0, f"at_most must be 1 or more, got {at_most}.")
    return np.sort(np.random.default_rng(seed).permutation(n_epochs)[:at_most])


def project(embeddings: ArrayLike, method: Projection = "tsne", seed: int = 0) -> np.ndarray:
    """Project embeddings onto a plane.

    t-SNE and UMAP need the ``analysis`` extra, and are slow beyond a few thousand epochs: give them
    a sample. UMAP also compiles itself in each new process, which can take a minute.

    Parameters
    ----------
    embeddings : array, shape (n_epochs, n_features)
        A network's features of each epoch; any further axes are flattened.
    method : {"tsne", "umap", "pca"}
        The projection onto a plane.
    seed : int
        Seeds t-SNE and UMAP.

    Returns
    -------
    ndarray, shape (n_epochs, 2)
        A point for each epoch.
    """
    z = as_embeddings(embeddings)
    require(len(z) > 3 and z.shape[1] > 1, f"Projecting needs 4 × 2 values or more: {z.shape}.")
    projection = choose("projection", method, {"tsne": _tsne, "umap": _umap, "pca": _pca})
    if not np.ptp(z, axis=0).any():
        return np.zeros((len(z), 2))
    return np.asarray(projection(z, seed), np.float64)


def probe_accuracy(embeddings: ArrayLike, groups: ArrayLike) -> float:
    """Balanced accuracy with which a linear classifier tells the ``groups`` apart.

    Chance is one over the number of groups. The classifier is fitted on the first half of each
    group's epochs and scored on the second, and the other way round: neighbouring epochs are so
    alike that a shuffled split would flatter it. Needs the ``analysis`` extra.

    Parameters
    ----------
    embeddings : array, shape (n_epochs, n_features)
        A network's features of each epoch; any further axes are flattened.
    groups : array, shape (n_epochs,)
        Each epoch's person or domain, under any names. Keep the epochs in order of time.

    Returns
    -------
    float
        From 0 to 1.
    """
    z = as_embeddings(embeddings)
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    require(len(group) == len(z), f"Got {len(group)} labels for {len(z)} embeddings.")
    require(len(sizes) > 1 and sizes.min() > 1, "A probe needs two groups of two epochs or more.")
    linear = import_extra("sklearn.linear_model", "analysis", "A linear probe")
    z = (z - z.mean(0)) / np.maximum(z.std(0), 1e-12)
    early = np.zeros(len(z), bool)
    for i, size in enumerate(sizes):
        early[np.flatnonzero(group == i)[: size // 2]] = True
    right = np.zeros(len(z))
    for fit in (early, ~early):
        probe = linear.RidgeClassifier(class_weight="balanced").fit(z[fit], group[fit])
        right[~fit] = probe.predict(z[~fit]) == group[~fit]
    return float(np.mean(np.bincount(group, right) / sizes))


def _pca(z: np.ndarray, seed: int) -> np.ndarray:
    left, size, _ = np.linalg.svd(z - z.mean(0), full_matrices=False)
    return left[:, :2] * size[:2]


def _tsne(z: np.ndarray, seed: int) -> np.ndarray:
    manifold = import_extra("sklearn.manifold", "analysis", "t-SNE")
    return manifold.TSNE(perplexity=min(30, (len(z) - 1) / 3), random_state=seed).fit_transform(z)


def _umap(z: np.ndarray, seed: int) -> np.ndarray:
    umap = import_extra("umap", "analysis", "UMAP")
    projector = umap.UMAP(n_neighbors=min(15, len(z) - 1), random_state=seed, n_jobs=1)
    with warnings.catch_warnings():
        # The option that this warning asks for does not exist before umap-learn 0.6.
        warnings.filterwarnings("ignore", "compatibility_layout", FutureWarning)
        return projector.fit_transform(z)
