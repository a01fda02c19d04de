"""Agreement between a scoring and a prediction, as scikit-learn measures it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import STAGE_NAMES, UNSCORED, Hypnodensity
from sleepjax.core.errors import require
from sleepjax.core.stages import Classes
from sleepjax.evaluation.inputs import as_labels, paired
from sleepjax.evaluation.scores import Scores
from sleepjax.io.exports.common import ScoringLike


def confusion_matrix(y: ScoringLike, predicted: ScoringLike, n_classes: int = 5) -> np.ndarray:
    """Count the scored epochs by true class (rows) and predicted class (columns).

    Epochs with ``y == -1`` are left out. Every other epoch needs a prediction, so that a
    model cannot raise its score by declining the hard ones.

    Parameters
    ----------
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.
    predicted : array of shape (n_epochs,), or any scoring
        The predicted class of the same epochs.
    n_classes : int
        The size of the matrix. Named stages are merged into that many classes.

    Returns
    -------
    ndarray of int, shape (n_classes, n_classes)
        Numbers of epochs.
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
    y: ScoringLike,
    predicted: ScoringLike,
    subjects: ArrayLike | None = None,
    class_names: Sequence[str] | None = None,
    *,
    classes: Classes = None,
) -> Scores:
    """Score predictions, pooled over epochs and for each person.

    Parameters
    ----------
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes. A scoring that has times is aligned with the prediction by them.
    predicted : array of shape (n_epochs,), staged night, or any scoring
        Each scored epoch needs a class, but for those to which a staged night gave no stage.
    subjects : array, shape (n_epochs,), optional
        Whose epoch each is.
    class_names : sequence of str, optional
        What the indices mean. By default the five stages.
    classes : {5, 4, 3, 2}, optional
        Merge both sides into this many classes first. By default, the coarser side's.

    Returns
    -------
    Scores
        A dict of ``accuracy``, ``macro_f1``, ``weighted_f1``, ``kappa``, ``per_stage_f1``,
        ``n_epochs`` and ``confusion``, and under ``per_subject`` those of each person who has a
        scored epoch. Macro-F1 averages over the classes that either side holds, and 0/0 is 0. If a
        staged night left scored epochs without a stage, ``n_left_out`` counts them.

    Examples
    --------
    >>> sj.evaluation.agreement([0, 1, 2, 4], [0, 2, 2, 4])["accuracy"]
    0.75
    >>> sj.evaluation.agreement([0, 1, 2, 4], [0, 2, 2, 4], classes=4)["accuracy"]
    1.0
    """
    class_names = None if class_names is None else tuple(map(str, class_names))
    scored, found = paired(y, predicted, class_names)
    if classes is None:
        classes = tuple(class_names or min(found.class_names, scored.class_names, key=len))
    scored, found = scored.merge_stages(classes), found.merge_stages(classes)
    y, class_names, n = scored.stages, scored.class_names, len(scored.class_names)
    if isinstance(found, Hypnodensity):
        y, found = np.where(found.has_stage, y, UNSCORED), found.hypnogram
    predicted = found.stages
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
    left_out = {"n_left_out": count} if (count := int(np.sum(y != scored.stages))) else {}
    return Scores(pooled, per_subject=per_subject, **left_out)
