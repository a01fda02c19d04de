"""A model's predictions for a store, and their scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sleepjax.core import STAGE_NAMES, UNSCORED, InputError
from sleepjax.core.errors import require
from sleepjax.core.files import atomic
from sleepjax.core.hypnodensity import softmax
from sleepjax.core.stages import Classes, stage_merger
from sleepjax.core.tables import dataframe
from sleepjax.data.store import Store
from sleepjax.evaluation.agreement import agreement
from sleepjax.evaluation.calibration import brier_score, expected_calibration_error
from sleepjax.evaluation.scores import Scores

if TYPE_CHECKING:
    import pandas as pd

_ARRAYS = ("logits", "temperature", "y", "subject", "night", "epoch_index")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Predictions:
    """A model's output with one row for each epoch, scored or not.

    Attributes
    ----------
    logits : ndarray, shape (n_epochs, n_classes)
        As the network gave them.
    temperature : ndarray, shape (n_epochs,)
        The calibration of the model that predicted each epoch, which divides its logits.
    y : ndarray, shape (n_epochs,)
        The scored class; -1 is unscored.
    subject, night : ndarray of str, shape (n_epochs,)
        The names of each epoch's person and recording.
    epoch_index : ndarray, shape (n_epochs,)
        Each epoch's place in its recording, from 0.
    class_names : tuple of str
        What the columns of ``logits`` are. It is empty in runs of version 0.1.

    Examples
    --------
    >>> predictions = sj.Run.open("run").predictions
    >>> list(predictions.to_dataframe().columns[:6])
    ['night', 'subject', 'epoch', 'scored', 'stage', 'p_W']
    >>> list(predictions.merge_stages(3).scores()["per_stage_f1"])
    ['W', 'NREM', 'REM']
    """

    logits: np.ndarray
    temperature: np.ndarray
    y: np.ndarray
    subject: np.ndarray
    night: np.ndarray
    epoch_index: np.ndarray
    class_names: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, store: Store | str | Path, logits: np.ndarray, temperature: float = 1.0
    ) -> "Predictions":
        """Join logits to the labels and names of a store's epochs.

        Parameters
        ----------
        store : Store or path
            The nights that were predicted.
        logits : ndarray, shape (store.n_epochs, n_classes)
            In the order of ``store.rows``, as :func:`~sleepjax.inference.predict` gives them.
        temperature : float
            The model's calibration.

        Returns
        -------
        Predictions
            In the store's classes.
        """
        store = Store.open(store)
        rows, sizes = store.rows, [night.stop - night.start for night in store.nights]
        return cls(
            logits=logits,
            temperature=np.full(len(rows), temperature, np.float32),
            y=np.full(len(rows), UNSCORED) if store.y is None else store.y[rows],
            subject=np.repeat([night.subject for night in store.nights], sizes),
            night=np.repeat([night.name for night in store.nights], sizes),
            epoch_index=store.epoch_index[rows],
            class_names=store.spec.class_names,
        )

    @classmethod
    def of_nobody(cls, n_classes: int) -> "Predictions":
        """Make the predictions of a model that has nobody to predict.

        Parameters
        ----------
        n_classes : int
            The width of the empty ``logits``.

        Returns
        -------
        Predictions
            With no rows.
        """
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
        """Put predictions one after another.

        Parameters
        ----------
        parts : sequence of Predictions
            One or more in the same classes, such as those of each fold.

        Returns
        -------
        Predictions
            All their rows, in order.
        """
        arrays = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
        return cls(**arrays, class_names=max(part.class_names for part in parts))

    @classmethod
    def load(cls, path: str | Path) -> "Predictions":
        """Read what :meth:`save` wrote.

        Parameters
        ----------
        path : path
            An archive such as a run's ``fold-0/predictions.npz``.

        Returns
        -------
        Predictions
            Held in memory.
        """
        require(Path(path).is_file(), f"{path} is not a file. Give a run's predictions.npz.")
        try:
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                names = tuple(map(str, arrays.get("class_names", ())))
                return cls(**{name: arrays[name] for name in _ARRAYS}, class_names=names)
        except Exception as error:  # A damaged archive fails in zipfile, zlib or NumPy.
            raise InputError(f"{path} is damaged ({error}). Delete it to make it anew.") from error

    def save(self, path: str | Path) -> None:
        """Write a compressed NumPy archive, with an array for each attribute and no pickle.

        Parameters
        ----------
        path : path
            The file, which is replaced if it exists.
        """
        with atomic(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **vars(self))

    @property
    def probabilities(self) -> np.ndarray:
        """Calibrated, shape (n_epochs, n_classes)."""
        return softmax(self.logits / self.temperature[:, None])

    def select(self, subjects: Sequence[str]) -> "Predictions":
        """Keep some people's rows.

        Parameters
        ----------
        subjects : sequence of str
            Their names.

        Returns
        -------
        Predictions
            Those rows, in the order that they had.
        """
        return self._take(np.isin(self.subject, list(subjects)))

    def merge_stages(self, classes: Classes) -> "Predictions":
        """Merge the stages into fewer classes, by summing their calibrated probabilities.

        Parameters
        ----------
        classes : {5, 4, 3, 2}, sequence of str or None
            As for :meth:`sleepjax.Hypnogram.merge_stages`.

        Returns
        -------
        Predictions
            The same epochs, with merged ``logits`` and ``y``.
        """
        merger = stage_merger(self._names(), classes, "The prediction")
        logits = merger.logits(self.logits, self.temperature[:, None])
        return replace(self, logits=logits, y=merger.labels(self.y), class_names=merger.names)

    def scores(self, class_names: Sequence[str] | None = None) -> Scores:
        """Score every scored epoch, pooled and for each person.

        Parameters
        ----------
        class_names : sequence of str, optional
            The model's classes, for predictions that do not name their own.

        Returns
        -------
        Scores
            Those of :func:`~sleepjax.evaluation.agreement`, with ``class_names``, the expected
            calibration error ``ece`` and the ``brier`` score.
        """
        # A run may be scored in fewer classes than its models have.
        fits = class_names is not None and len(class_names) == self.logits.shape[1]
        names = list(class_names or () if fits else self._names())
        result = agreement(self.y, self.logits.argmax(-1), self.subject, names)
        if result["n_epochs"]:
            result["ece"] = expected_calibration_error(self.probabilities, self.y)
            result["brier"] = brier_score(self.probabilities, self.y)
        return Scores(result, class_names=names)

    def to_dataframe(self) -> "pd.DataFrame":
        """The predictions as a table. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each epoch: ``night``, ``subject``, ``epoch`` (from 0), the ``scored`` and
            the predicted ``stage`` by name, and ``p_<class>``.
        """
        names = self._names()
        labels = np.array([*names, "unscored"])
        columns = {"night": self.night, "subject": self.subject, "epoch": self.epoch_index}
        columns |= {"scored": labels[self.y], "stage": labels[self.logits.argmax(-1)]}
        each = zip(names, self.probabilities.T, strict=True)
        return dataframe(columns | {f"p_{name}": p for name, p in each})

    def _names(self) -> tuple[str, ...]:
        n = self.logits.shape[1]
        if len(self.class_names) == n:
            return self.class_names
        return STAGE_NAMES if n == len(STAGE_NAMES) else tuple(map(str, range(n)))

    def _take(self, rows: np.ndarray) -> "Predictions":
        arrays: dict[str, Any] = {name: getattr(self, name)[rows] for name in _ARRAYS}
        return replace(self, **arrays)

    def _in_order_of(self, store: Store) -> "Predictions":
        """The same rows, with their nights in the store's order."""
        rows = [np.flatnonzero(self.night == night.name) for night in store.nights]
        return self._take(np.concatenate(rows))

    def __repr__(self) -> str:
        n = len(np.unique(self.subject))
        people = f"{n} {'person' if n == 1 else 'people'}"
        return f"<Predictions {people}, {len(self.y):,} epochs of {', '.join(self._names())}>"


def score(store: Store | str | Path, logits: np.ndarray, temperature: float = 1.0) -> Scores:
    """Score logits against a store's labels, as training does.

    Parameters
    ----------
    store : Store or path
        The scored nights.
    logits : ndarray, shape (store.n_epochs, n_classes)
        In the order of ``store.rows``, as :func:`~sleepjax.inference.predict` gives them.
    temperature : float
        The model's calibration, which moves only ``ece`` and ``brier``.

    Returns
    -------
    Scores
        Those of :meth:`Predictions.scores`, and whether the store is ``simulated``.
    """
    store = Store.open(store)
    scores = Predictions.of(store, logits, temperature).scores(store.spec.class_names)
    return Scores(scores, simulated=store.simulated)
