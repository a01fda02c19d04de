"""What a run gives, and the files that hold it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sleepjax.core.errors import InputError, require
from sleepjax.core.files import atomic, read_versioned, write_json
from sleepjax.inference.ensemble import read_model
from sleepjax.inference.model import TrainedModel
from sleepjax.training.logs import Record, read_log, write_log
from sleepjax.training.scoring import Predictions

RUN_VERSION = 1
CONFIG, METRICS, REPORT = "config.json", "metrics.json", "report.html"
MODEL, PREDICTIONS, SUBJECTS = "model", "predictions.npz", "subjects.json"


def fold_folder(run: Path, config: Mapping[str, Any], index: int) -> Path:
    """A run without folds keeps its one model's files at the top."""
    return run / f"fold-{index}" if config["folds"] else run


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """One finished fold. Its predictions are written last, and so mark it as finished.

    ``model`` is a ``TrainedModel``, or an ``Ensemble`` where one was personalised.
    """

    model: Any
    predictions: Predictions
    log: list[Record]

    @classmethod
    def load(cls, folder: Path) -> "Outcome":
        predictions = Predictions.load(folder / PREDICTIONS)
        model = read_model(folder / MODEL)
        return cls(model=model, predictions=predictions, log=read_log(folder))

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        write_log(folder, self.log)
        self.model.save(folder / MODEL, overwrite=True)
        self.predictions.save(folder / PREDICTIONS)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Run:
    """The finished folds of a training run.

    Attributes
    ----------
    config : mapping
        The method, network, data and splits, as in ``config.json``.
    path : Path or None
        The run's folder, unless it was kept in memory.

    Examples
    --------
    >>> run = Run.open("run/")
    >>> run.metrics["macro_f1"], run.models[0], run.predictions.probabilities
    """

    config: Mapping[str, Any]
    outcomes: Mapping[int, Outcome]
    path: Path | None = None

    @classmethod
    def open(cls, path: str | Path) -> "Run":
        """Read a run's folder, with as many folds as have finished."""
        path = Path(path)
        config = read_config(path)
        folders = {i: fold_folder(path, config, i) for i in range(config["folds"] or 1)}
        done = {i: Outcome.load(f) for i, f in folders.items() if (f / PREDICTIONS).exists()}
        require(done, f"{path} has no finished model yet. The same train command resumes it.")
        return cls(config=config, outcomes=done, path=path)

    @property
    def models(self) -> dict[int, TrainedModel]:
        """The model of each finished fold."""
        return {i: outcome.model for i, outcome in self.outcomes.items()}

    @property
    def model(self) -> TrainedModel:
        """The only model."""
        require(len(self.outcomes) == 1, "This run has a model for each fold. Use models[i].")
        return next(iter(self.outcomes.values())).model

    @property
    def logs(self) -> dict[str, list[Record]]:
        return {self._name(i): outcome.log for i, outcome in self.outcomes.items()}

    @cached_property
    def predictions(self) -> Predictions:
        """For the people whom :attr:`metrics` scores."""
        return Predictions.join([outcome.predictions for outcome in self.outcomes.values()])

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """Scores pooled over the epochs of all finished folds, and for each person and fold.

        ``scored_on`` says whose they are, and ``complete`` whether every fold is in them.
        """
        config, folds = self.config, {}
        names = config["network"]["spec"]["class_names"]
        if config["folds"]:
            scored_on = "the target's test people" if config["target"] else "test people"
            folds = {self._name(i): o.predictions.scores(names) for i, o in self.outcomes.items()}
        else:
            role = "validation" if config["splits"]["0"]["source"]["validation"] else "training"
            scored_on = f"the source's {role} people"
        return {
            "scored_on": scored_on,
            "complete": len(self.outcomes) == (config["folds"] or 1),
            "simulated": any(s["simulated"] for s in (config["store"], config["target"]) if s),
            **self.predictions.scores(names),
            "folds": folds,
        }

    def report(self) -> str:
        """A self-contained HTML page: curves, confusion, and scores by fold and person."""
        from sleepjax.report.html import run_report

        return run_report(self.config, self.metrics, self.logs)

    def write_summary(self, folder: Path) -> None:
        """Write ``metrics.json`` and ``report.html``."""
        write_json(folder / METRICS, self.metrics)
        with atomic(folder / REPORT) as scratch:
            scratch.write_text(self.report(), encoding="utf-8")

    def _name(self, index: int) -> str:
        return f"fold-{index}" if self.config["folds"] else "model"

    def __repr__(self) -> str:
        config, metrics = self.config, self.metrics
        what = f"{config['method']['name']} on {config['network']['name']}"
        scores = f"macro-F1 {metrics['macro_f1']:.3f}, kappa {metrics['kappa']:.3f}"
        return f"<Run {what}; {scores} on {metrics['scored_on']}>"


def read_config(path: Path) -> dict[str, Any]:
    """A run's ``config.json``, less the marks of its format."""
    config = read_versioned(path / CONFIG, "run", RUN_VERSION)
    missing = {"method", "network", "folds", "store", "target", "splits"} - set(config)
    if missing:
        raise InputError(f"{path / CONFIG} is damaged: it lacks {', '.join(sorted(missing))}.")
    return {key: value for key, value in config.items() if key not in ("format", "version")}
