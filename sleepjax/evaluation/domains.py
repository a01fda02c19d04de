"""How far apart the embeddings of two domains are."""

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax
from sleepjax.evaluation.divergence import kl_divergence
from sleepjax.evaluation.embeddings import as_embeddings, probe_accuracy, subsample


def domain_divergence(
    source: ArrayLike, target: ArrayLike, *, at_most: int = 2000, seed: int = 0
) -> dict[str, float]:
    """Three distances between two domains' embeddings, each near 0 for equal domains.

    None depends on the embeddings' overall scale, so values before and after adaptation can be
    compared. Needs the ``analysis`` extra.

    Parameters
    ----------
    source, target : array, shape (n_epochs, n_features)
        Each domain's embeddings. Their numbers of epochs may differ.
    at_most : int
        How many epochs of each domain are used.
    seed : int
        Seeds the choice of those epochs.

    Returns
    -------
    dict
        ``mmd``: the unbiased squared maximum mean discrepancy, with a Gaussian kernel as wide as
        the median distance. ``gaussian_kl``: the KL between normal fits, in nats, averaged over
        both directions and the features. ``a_distance``: 2(2 × accuracy − 1) of a linear domain
        classifier, from 0 to 2.
    """
    a, b = as_embeddings(source, "source embeddings"), as_embeddings(target, "target embeddings")
    require(
        a.shape[1] == b.shape[1],
        f"The source has {a.shape[1]} features and the target {b.shape[1]}.",
    )
    a, b = a[subsample(len(a), at_most, seed)], b[subsample(len(b), at_most, seed)]
    accuracy = probe_accuracy(np.concatenate([a, b]), np.repeat([0, 1], [len(a), len(b)]))
    return {
        "mmd": _mmd(a, b),
        "gaussian_kl": _gaussian_kl(a, b),
        "a_distance": max(4 * accuracy - 2, 0.0),
    }


def feature_kl(features: ArrayLike, reference: ArrayLike) -> float:
    """Mean KL(features ‖ reference) over the same epochs, as in the ADAST paper's Table IV.

    The paper does not say how features become a distribution; here it is by a softmax over each
    epoch's features.

    Parameters
    ----------
    features : array, shape (n_epochs, n_features)
        The adapted model's shared or domain-specific features.
    reference : array, shape (n_epochs, n_features)
        The source-only model's features of the same epochs.

    Returns
    -------
    float
        In nats.
    """
    p, q = softmax(as_embeddings(features, "features")), softmax(as_embeddings(reference))
    return float(kl_divergence(p, q).mean())


def _mmd(a: np.ndarray, b: np.ndarray) -> float:
    z = np.concatenate([a, b])
    z = z - z.mean(0)
    norms = np.sum(z**2, -1)
    squared = np.maximum(norms[:, None] + norms - 2 * z @ z.T, 0)
    kernel = np.exp(-squared / (2 * np.median(squared) or 1))
    np.fill_diagonal(kernel, 0)
    n, m = len(a), len(b)
    within = kernel[:n, :n].sum() / (n * (n - 1)) + kernel[n:, n:].sum() / (m * (m - 1))
    return float(within - 2 * kernel[:n, n:].mean())


def _gaussian_kl(a: np.ndarray, b: np.ndarray) -> float:
    # Without a floor, one unit that is silent in one domain would decide the result.
    floor = 1e-3 * np.concatenate([a, b]).var(0).mean() or 1
    u, v, gap = a.var(0) + floor, b.var(0) + floor, (a.mean(0) - b.mean(0)) ** 2
    return float(np.mean((u + gap) / v + (v + gap) / u - 2) / 4)
