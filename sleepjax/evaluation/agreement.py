"""Agreement between a scoring and a prediction, as scikit-learn measures it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import STAGE_NAMES, UNSCORED
from sleepjax.core.errors import require
from sleepjax.evaluation.scores import Scores


def as_labels(y: ArrayLike, n_classes: int, name: str = "y") -> np.ndarray:
    """``y`` as int64, once checked to be a list of class indices or -1."""
    labels = np.asarray(y)
    require(
        labels.ndim == 1 and np.isin(labels, range(UNSCORED, n_classes)).all(),
        f"{name} must be a list of integers from -1 to {n_classes - 1}.",
    )
    return labels.astype(np.int64)


def confusion_matrix(y: ArrayLike, predicted: ArrayLike, n_classes: int) -> np.ndarray:
    """Count the scored epochs by true class (rows) and predicted class (columns).

    Epochs with ``y == -1`` are left out. Every other epoch needs a prediction, so that a
    model cannot raise its score by declining the hard ones.
    """
    y, predicted = as_labels(y, n_classes), as_labels(predicted, n_classes, "predicted")
    require(len(y) == len(predicted), f"Got {len(predicted)} predictions for {len(y)} epochs.")
    scored = y != UNSCORED
    require(
        (predicted[scored] != UNSCORED).all(),
        "Some scored epochs have no prediction (-1). Predict them, or set y to -1 there.",
    )
    cells = np.bincount(y[scored] * n_classes + predicted[scored], minlength=n_classes**2)
    return cells.reshape(n_classes, n_classes)


def scores(confusion: ArrayLike, class_names: Sequence[str] = STAGE_NAMES) -> dict[str, Any]:
    """Every score that follows from a confusion matrix, as plain JSON values.

    Returns
    -------
    dict
        ``accuracy``, ``macro_f1``, ``weighted_f1``, ``kappa``, ``per_stage_f1`` (by name),
        ``n_epochs`` and ``confusion``. Macro-F1 averages over the classes present in the truth
        or the prediction. A score that is 0/0 is given as 0, never NaN: the F1 of an absent
        class, kappa when both sides hold one and the same class, and all with no scored epoch.
    """
    counts = np.asarray(confusion, np.int64)
    require(
        counts.shape == (len(class_names),) * 2,
        f"confusion has shape {counts.shape}, which does not fit {len(class_names)} classes.",
    )
    total = max(int(counts.sum()), 1)
    true, predicted = counts.sum(1), counts.sum(0)
    f1 = 2 * counts.diagonal() / np.maximum(true + predicted, 1)
    accuracy = counts.trace() / total
    chance = (true / total) @ (predicted / total)
    return {
        "accuracy": float(accuracy),
        "macro_f1": float(f1.sum() / max(np.count_nonzero(true + predicted), 1)),
        "weighted_f1": float(f1 @ true / total),
        "kappa": float((accuracy - chance) / (1 - chance)) if chance < 1 else 0.0,
        "per_stage_f1": dict(zip(class_names, f1.tolist(), strict=True)),
        "n_epochs": int(counts.sum()),
        "confusion": counts.tolist(),
    }


def agreement(
    y: ArrayLike,
    predicted: ArrayLike,
    subjects: ArrayLike | None = None,
    class_names: Sequence[str] = STAGE_NAMES,
) -> Scores:
    """Score predictions, pooled over epochs and for each person.

    Parameters
    ----------
    y, predicted : array, shape (n_epochs,)
        Class indices. Epochs with ``y == -1`` are left out.
    subjects : array, shape (n_epochs,), optional
        Whose epoch each is.

    Returns
    -------
    Scores
        The pooled :func:`scores`, and under ``per_subject`` those of each person who has a
        scored epoch.
    """
    y, predicted, n = np.asarray(y), np.asarray(predicted), len(class_names)
    pooled = scores(confusion_matrix(y, predicted, n), class_names)
    per_subject = {}
    if subjects is not None:
        names, person = np.unique(subjects, return_inverse=True)
        require(person.shape == y.shape, f"Got {person.size} subjects for {len(y)} epochs.")
        for i, name in enumerate(names):
            own = person == i
            confusion = confusion_matrix(y[own], predicted[own], n)
            if confusion.any():
                per_subject[str(name)] = scores(confusion, class_names)
    return Scores(pooled, per_subject=per_subject)
