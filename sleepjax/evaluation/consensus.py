"""What several scorers of one night agree on."""

from typing import Any

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.core.stages import STAGE_NAMES, UNSCORED
from sleepjax.evaluation.inputs import as_labels, is_numbers
from sleepjax.io.exports.common import as_hypnogram


def soft_consensus(stages: Any, n_classes: int = len(STAGE_NAMES)) -> np.ndarray:
    """Each stage's share of the votes in each epoch.

    Parameters
    ----------
    stages : array of int, shape (n_scorers, n_epochs), or list of scorings
        Each scorer's stages of the same epochs. -1 is unscored, and is no vote.
    n_classes : int
        The number of columns. Named stages are merged into that many classes.

    Returns
    -------
    ndarray, shape (n_epochs, n_classes)
        Rows sum to 1, or are zeros where nobody scored.
    """
    stages = _checked(stages, n_classes)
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
    stages : array of int, shape (n_scorers, n_epochs), or list of scorings
        Each scorer's stages of the same epochs. -1 is unscored, and is no vote.

    Returns
    -------
    ndarray of int8, shape (n_epochs,)
        Class indices.
    """
    stages = _checked(stages)
    support = np.array([(stages == own).sum(0) * (own != UNSCORED) for own in stages])
    return stages[support.argmax(0), np.arange(stages.shape[1])].astype(np.int8)


def _checked(stages: Any, n_classes: int | None = None) -> np.ndarray:
    """Scorings that name their stages are read, and brought to the coarsest of their classes."""
    if isinstance(stages, list | tuple | np.ndarray) and not is_numbers(stages):
        read = {i: as_hypnogram(own) for i, own in enumerate(stages) if not is_numbers(own)}
        n = n_classes or min((len(own.class_names) for own in read.values()), default=0)
        stages = [as_labels(read[i], n) if i in read else own for i, own in enumerate(stages)]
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
    array = np.where(np.isnan(array), UNSCORED, array) if array.dtype.kind == "f" else array
    require(
        array.dtype.kind in "iuf" and np.isin(array, range(UNSCORED, 128)).all(),
        "stages must be integers from -1 (unscored) up.",
    )
    return array.astype(int)
