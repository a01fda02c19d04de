"""Following a run from outside: what a callback is told, and one that writes TensorBoard logs."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sleepjax.core.errors import import_extra, require
from sleepjax.core.files import local_folder
from sleepjax.training.hosts import is_leader
from sleepjax.training.logs import Record
from sleepjax.training.results import Outcome


@dataclass(frozen=True, kw_only=True)
class Event:
    """What a callback is called with: one line of a model's log, or its final scores.

    Attributes
    ----------
    kind : {"train", "validation", "end"}
        After every ``Runtime.log_every`` steps; after a validation; or once the model is saved.
    model : str
        Which model it is, such as ``"fold-2"``, ``"seed-1/fold-2"`` or ``"model"``. In a sweep,
        the setting's folder goes first.
    seed : int
        The seed of the model's run.
    fold : int or None
        None for a model that has no test people.
    phase : str
        The method's phase. At the end it is whom the scores are of: ``"test"``, ``"validation"``
        or ``"train"``.
    step : int
        Steps done in the phase; 0 at the end.
    metrics : mapping of str to float
        In training, ``loss`` and its terms as means since the last event, and ``epochs_per_s``.
        After a validation, ``criterion``, of which less is better. At the end, ``accuracy``,
        ``macro_f1`` and ``kappa``, unless nobody is scored.
    """

    kind: Literal["train", "validation", "end"]
    model: str
    seed: int
    fold: int | None
    phase: str
    step: int
    metrics: Mapping[str, float]


Callback = Callable[[Event], object]
_one_at_a_time = threading.RLock()


def as_callbacks(callbacks: Callback | Sequence[Callback] | None) -> tuple[Callback, ...]:
    """One callback or several, checked before anything is trained."""
    found = tuple(callbacks) if isinstance(callbacks, list | tuple) else (callbacks,)
    for each in found if callbacks is not None else ():
        require(
            callable(each) and not isinstance(each, type),
            f"A callback is a function of one event, such as print; got {each!r}.",
        )
    return () if callbacks is None else found  # type: ignore[return-value]


@dataclass(frozen=True)
class Teller:
    """Tells the callbacks of one model's progress, on the first host."""

    callbacks: Sequence[Callback]
    name: str
    seed: int
    fold: int | None

    def log(self, record: Record) -> None:
        metrics = {k: v for k, v in record.items() if k not in ("event", "phase", "step")}
        self._tell(record["event"], record["phase"], record["step"], metrics)

    def end(self, outcome: Outcome | None, is_validated: bool) -> None:
        if not (self.callbacks and is_leader()):
            return
        scores = outcome.predictions.scores(outcome.model.spec.class_names) if outcome else None
        keys = ("accuracy", "macro_f1", "kappa") if scores and scores["n_epochs"] else ()
        whose = "test" if self.fold is not None else "validation" if is_validated else "train"
        self._tell("end", whose, 0, {key: scores[key] for key in keys if scores})

    def _tell(self, kind: Any, phase: str, step: int, metrics: Mapping[str, float]) -> None:
        which: Any = {"model": self.name or "model", "seed": self.seed, "fold": self.fold}
        with _one_at_a_time:
            for callback in self.callbacks:
                callback(Event(kind=kind, phase=phase, step=step, metrics=dict(metrics), **which))


class TensorBoard:
    """A callback that writes each model's log for TensorBoard. It needs the ``tensorboard`` extra.

    Parameters
    ----------
    folder : str or path
        Receives a folder for each model, with its scalars under ``<phase>/<metric>``.

    Examples
    --------
    >>> logs = sj.TensorBoard("logs")  # To look: tensorboard --logdir logs
    >>> run = sj.train("store", method="erm", network="features", callbacks=[logs])
    """

    def __init__(self, folder: str | Path) -> None:
        self._summary = import_extra("tensorboard.summary", "tensorboard", "Logging to TensorBoard")
        self._folder = local_folder(folder)
        self._writers: dict[str, Any] = {}
        require(not self._folder.is_file(), f"{folder} is a file. Give a folder for the logs.")

    def __call__(self, event: Event) -> None:
        if event.model not in self._writers:
            self._writers[event.model] = self._summary.Writer(str(self._folder / event.model))
        writer = self._writers[event.model]
        for name, value in event.metrics.items():
            writer.add_scalar(f"{event.phase}/{name}", value, event.step)
        writer.flush()
        if event.kind == "end":
            self._writers.pop(event.model).close()
