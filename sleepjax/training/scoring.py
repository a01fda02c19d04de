"""A model's predictions for a store, and their scores."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from sleepjax.core import UNSCORED, InputError
from sleepjax.core.files import atomic
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.store import Store
from sleepjax.evaluation.agreement import agreement
from sleepjax.evaluation.calibration import brier_score, expected_calibration_error
from sleepjax.evaluation.scores import Scores


@dataclass(frozen=True, kw_only=True, eq=False)
class Predictions:
    """One row for each epoch, scored or not.

    Attributes
    ----------
    logits : ndarray, shape (n_epochs, n_classes)
        As the network gave them.
    temperature : ndarray, shape (n_epochs,)
        The calibration of the model that predicted each epoch.
    y, subject, night, epoch_index : ndarray, shape (n_epochs,)
        The stage, -1 where unscored, and whose and which epoch it is.
    """

    logits: np.ndarray
    temperature: np.ndarray
    y: np.ndarray
    subject: np.ndarray
    night: np.ndarray
    epoch_index: np.ndarray

    @classmethod
    def of(cls, store: Store, logits: np.ndarray, temperature: float = 1.0) -> "Predictions":
        """From the logits of ``store.rows``."""
        rows, sizes = store.rows, [night.stop - night.start for night in store.nights]
        return cls(
            logits=logits,
            temperature=np.full(len(rows), temperature, np.float32),
            y=np.full(len(rows), UNSCORED) if store.y is None else store.y[rows],
            subject=np.repeat([night.subject for night in store.nights], sizes),
            night=np.repeat([night.name for night in store.nights], sizes),
            epoch_index=store.epoch_index[rows],
        )

    @classmethod
    def of_nobody(cls, n_classes: int) -> "Predictions":
        """No rows."""
        names, numbers = np.zeros(0, str), np.zeros(0, np.int8)
        return cls(
            logits=np.zeros((0, n_classes), np.float32),
            temperature=np.zeros(0, np.float32),
            y=numbers,
            subject=names,
            night=names,
            epoch_index=numbers,
        )

    @classmethod
    def join(cls, parts: Sequence["Predictions"]) -> "Predictions":
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    @classmethod
    def load(cls, path: Path) -> "Predictions":
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return cls(**{field.name: arrays[field.name] for field in fields(cls)})
        except Exception as error:  # A damaged archive fails in zipfile, zlib or NumPy.
            raise InputError(f"{path} is damaged ({error}). Delete it to make it anew.") from error

    def save(self, path: Path) -> None:
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **vars(self))

    @property
    def probabilities(self) -> np.ndarray:
        """Calibrated, shape (n_epochs, n_classes)."""
        return softmax(self.logits / self.temperature[:, None])

    def select(self, subjects: Sequence[str]) -> "Predictions":
        """The rows of these people."""
        kept = np.isin(self.subject, list(subjects))
        return Predictions(**{name: array[kept] for name, array in vars(self).items()})

    def _in_order_of(self, store: Store) -> "Predictions":
        """The same rows, with their nights in the store's order."""
        rows = np.concatenate([np.flatnonzero(self.night == night.name) for night in store.nights])
        return Predictions(**{name: array[rows] for name, array in vars(self).items()})

    def scores(self, class_names: Sequence[str]) -> Scores:
        """:func:`~sleepjax.evaluation.agreement`, with calibration error and Brier score."""
        result = agreement(self.y, self.logits.argmax(-1), self.subject, class_names)
        if result["n_epochs"]:
            result["ece"] = expected_calibration_error(self.probabilities, self.y)
            result["brier"] = brier_score(self.probabilities, self.y)
        return Scores(result, class_names=list(class_names))


def score(store: Store, logits: np.ndarray, temperature: float = 1.0) -> Scores:
    """The scores of logits for ``store.rows``, pooled and for each person."""
    scores = Predictions.of(store, logits, temperature).scores(store.spec.class_names)
    return Scores(scores, simulated=store.simulated)
