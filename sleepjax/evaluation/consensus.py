"""What several scorers of one night agree on."""

from typing import Any

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.core.stages import STAGE_NAMES, UNSCORED


def soft_consensus(stages: Any, n_classes: int = len(STAGE_NAMES)) -> np.ndarray:
    """Each stage's share of the votes in each epoch.

    Parameters
    ----------
    stages : array_like of int, shape (n_scorers, n_epochs)
        -1 is unscored, and is no vote.

    Returns
    -------
    ndarray, shape (n_epochs, n_classes)
        Rows sum to 1, or are zeros where nobody scored.
    """
    stages = _checked(stages)
    require(
        (stages < n_classes).all(),
        f"stages must be below n_classes = {n_classes}, got {stages.max(initial=0)}.",
    )
    votes = (stages[..., None] == np.arange(n_classes)).sum(0)
    return votes / np.maximum(votes.sum(-1, keepdims=True), 1)


def majority(stages: Any) -> np.ndarray:
    """The stage with most votes in each epoch; -1 where nobody scored.

    A tie goes to the first scorer who gave one of the tied stages, so list the best scorer first.

    Parameters
    ----------
    stages : array_like of int, shape (n_scorers, n_epochs)

    Returns
    -------
    ndarray of int8, shape (n_epochs,)
    """
    stages = _checked(stages)
    support = np.array([(stages == own).sum(0) * (own != UNSCORED) for own in stages])
    return stages[support.argmax(0), np.arange(stages.shape[1])].astype(np.int8)


def _checked(stages: Any) -> np.ndarray:
    try:
        array = np.asarray(stages)
    except ValueError as error:
        lengths = ", ".join(str(np.size(row)) for row in stages)
        raise InputError(
            f"The scorings have different lengths ({lengths}). Align each with the recording first."
        ) from error
    require(
        array.ndim == 2 and len(array) > 0,
        f"stages must have shape (n_scorers, n_epochs), got {array.shape}.",
    )
    require(
        array.dtype.kind in "iuf" and np.isin(array, range(UNSCORED, 128)).all(),
        "stages must be integers from -1 (unscored) up.",
    )
    return array.astype(int)
