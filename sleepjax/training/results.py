"""What a run gives, and the files that hold it."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleepjax.core.errors import InputError, require
from sleepjax.core.files import atomic, read_versioned, write_json
from sleepjax.core.tables import dataframe, html_table
from sleepjax.evaluation.scores import Scores
from sleepjax.inference.ensemble import read_model
from sleepjax.inference.model import TrainedModel, is_saved
from sleepjax.methods.adapt import TABLE as ADAPT
from sleepjax.training.comparison import compare
from sleepjax.training.logs import LOG, Record, read_log, write_log
from sleepjax.training.scoring import Predictions

if TYPE_CHECKING:
    import pandas as pd

RUN_VERSION = 1
CONFIG, METRICS, REPORT = "config.json", "metrics.json", "report.html"
MODEL, PREDICTIONS, SUBJECTS = "model", "predictions.npz", "subjects.json"
BEFORE, VALIDATION = "before.npz", "validation.npz"
RESULTS = PREDICTIONS, BEFORE, VALIDATION, MODEL, LOG, SUBJECTS
"""A fold's files, less its checkpoints. Cleared in this order, it never looks finished."""
SUMMARY = METRICS, REPORT


def fold_folder(run: Path, config: Mapping[str, Any], index: int) -> Path:
    """The files of a run's one model, or of the final one that follows its folds, are on top."""
    return run / f"fold-{index}" if index < (config["folds"] or 0) else run


def is_finished(run: Path, config: Mapping[str, Any], index: int) -> bool:
    """The final model has nobody to predict, and so is finished once it is saved."""
    folder = fold_folder(run, config, index)
    return is_saved(folder / MODEL) if index == config["folds"] else (folder / PREDICTIONS).exists()


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """One finished fold. Its predictions are written last, and so mark it as finished.

    ``model`` is a ``TrainedModel``, or an ``Ensemble`` where one was personalised. ``before``
    has the initial model's predictions of the same epochs, where a run compares the two.
    ``validation`` has the model's own of its validation people, where there are test people too.
    """

    model: Any
    predictions: Predictions
    log: list[Record]
    before: Predictions | None = None
    validation: Predictions | None = None

    @classmethod
    def load(cls, folder: Path) -> "Outcome":
        predictions = Predictions.load(folder / PREDICTIONS)
        files = {"before": folder / BEFORE, "validation": folder / VALIDATION}
        others = {name: Predictions.load(path) for name, path in files.items() if path.exists()}
        model = read_model(folder / MODEL)
        return cls(model=model, predictions=predictions, log=read_log(folder), **others)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        write_log(folder, self.log)
        self.model.save(folder / MODEL, overwrite=True)
        for name, predictions in ((BEFORE, self.before), (VALIDATION, self.validation)):
            if predictions:
                predictions.save(folder / name)
        self.predictions.save(folder / PREDICTIONS)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Run:
    """The finished folds of a training run.

    Attributes
    ----------
    config : mapping
        The method, network, data and splits, as in ``config.json``.
    outcomes : mapping of int to Outcome
        Each finished fold's ``model``, ``predictions`` and ``log``.
    path : Path or None
        The run's folder, unless it was kept in memory.
    final : TrainedModel or None
        After fine-tuning from one store, the model that was trained on everybody.

    Examples
    --------
    >>> run = sj.Run.open("run")
    >>> run.metrics["scored_on"], run.predictions.probabilities.shape
    ("the source's validation people", (12, 5))
    >>> run.to_dataframe()[["phase", "step", "event"]]
            phase  step  event
    0  supervised     2  train
    """

    config: Mapping[str, Any]
    outcomes: Mapping[int, Outcome]
    path: Path | None = None
    final: TrainedModel | None = None

    @classmethod
    def open(cls, path: str | Path) -> "Run":
        """Read a run's folder, with as many folds as have finished.

        Parameters
        ----------
        path : str or path
            The ``out`` of :func:`train` or :func:`adapt`.
        """
        path = Path(path)
        config = read_config(path)
        folders = {i: fold_folder(path, config, i) for i in range(config["folds"] or 1)}
        done = {i: Outcome.load(f) for i, f in folders.items() if (f / PREDICTIONS).exists()}
        require(done, f"{path} has no finished model yet. The same train command resumes it.")
        has_final = config.get("final") and is_finished(path, config, config["folds"])
        final = TrainedModel.load(path / MODEL) if has_final else None
        return cls(config=config, outcomes=done, path=path, final=final)

    @property
    def models(self) -> dict[int, TrainedModel]:
        """The model of each finished fold."""
        return {i: outcome.model for i, outcome in self.outcomes.items()}

    @property
    def model(self) -> TrainedModel:
        """The model to use: the final one, or else the only one."""
        if self.final:
            return self.final
        require(len(self.outcomes) == 1, "This run has a model for each fold. Use models[i].")
        return next(iter(self.outcomes.values())).model

    @property
    def logs(self) -> dict[str, list[Record]]:
        """Each model's log, by ``"fold-<i>"`` or ``"model"``. See :meth:`to_dataframe`."""
        return {self._name(i): outcome.log for i, outcome in self.outcomes.items()}

    @cached_property
    def predictions(self) -> Predictions:
        """For the people whom :attr:`metrics` scores."""
        return Predictions.join([outcome.predictions for outcome in self.outcomes.values()])

    @cached_property
    def metrics(self) -> Scores:
        """Scores pooled over the epochs of all finished folds, and for each person and fold.

        ``scored_on`` says whose they are, and ``complete`` whether every fold is in them.
        ``validation`` has each fold's scores on its validation people, to choose between runs by.
        ``cohorts`` has each source cohort's test people, where there were several.
        ``finetuning`` compares them with the initial model's, where there are such scores.
        """
        config, folds = self.config, {}
        names = config["network"]["spec"]["class_names"]
        if config["folds"]:
            has_two = config["target"] not in (None, config["store"])
            scored_on = "the target's test people" if has_two else "test people"
            scored_on = "the cohorts left out" if _leaves_cohorts_out(config) else scored_on
            folds = {self._name(i): o.predictions.scores(names) for i, o in self.outcomes.items()}
        else:
            role = "validation" if config["splits"]["0"]["source"]["validation"] else "training"
            scored_on = f"the source's {role} people"
            if role == "validation" and trained_in_target(config):
                scored_on += ", whose namesakes in the target were trained on"
        scores = self.predictions.scores(names)
        validation = {
            self._name(i): outcome.validation.scores(names)
            for i, outcome in self.outcomes.items()
            if outcome.validation
        }
        further = {"validation": validation, "cohorts": self._by_cohort(names)}
        return Scores(
            scored_on=scored_on,
            complete=len(self.outcomes) == (config["folds"] or 1),
            simulated=any(s["simulated"] for s in (config["store"], config["target"]) if s),
            **scores,
            folds=folds,
            **{key: value for key, value in further.items() if value},
            **self._comparison(scores),
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """The logs as one table. ``metrics.to_dataframe()`` has the scores. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row a line of the log: ``model``, ``phase``, ``step`` and ``event``; then ``loss``,
            its terms and ``epochs_per_s`` where that is ``"train"``, and ``criterion`` where it
            is ``"validation"``.
        """
        return dataframe({"model": name, **row} for name, log in self.logs.items() for row in log)

    def advice(self) -> tuple[str, str] | None:
        """After fine-tuning from one store: which model to use, and the command to stage with."""
        if not (self.final and "finetuning" in self.metrics):
            return None
        folder = shlex.quote(str((self.path or Path("RUN")) / MODEL))
        which = "The model to use was fine-tuned on everybody. Stage with it:"
        if self.metrics["finetuning"]["gain"] < 0:
            which = "Keep the initial model. To try the one fine-tuned on everybody all the same:"
        return which, f"sleepjax stage NIGHTS --model {folder} --out results"

    def report(self) -> str:
        """A self-contained HTML page: curves, confusion, and scores by fold and person."""
        from sleepjax.report.html import run_report

        return run_report(self.config, {**self.metrics, "advice": self.advice()}, self.logs)

    def write_summary(self, folder: Path) -> None:
        """Write ``metrics.json`` and ``report.html``.

        Parameters
        ----------
        folder : Path
            An existing folder. Files of those names in it are replaced.
        """
        write_json(folder / METRICS, self.metrics)
        with atomic(folder / REPORT) as scratch:
            scratch.write_text(self.report(), encoding="utf-8")

    def _by_cohort(self, class_names: Sequence[str]) -> dict[str, Scores]:
        """Empty with a target, whose people are tested and may have the source's names."""
        is_target = self.config["folds"] and self.config["target"] not in (
            None,
            self.config["store"],
        )
        cohorts = {} if is_target else self.config.get("cohorts", {})
        found = {name: self.predictions.select(own) for name, own in cohorts.items()}
        return {name: own.scores(class_names) for name, own in found.items() if (own.y >= 0).any()}

    def _comparison(self, after: Mapping[str, Any]) -> dict[str, Any]:
        parts = [outcome.before for outcome in self.outcomes.values() if outcome.before]
        if len(parts) < len(self.outcomes) or not after["n_epochs"]:
            return {}
        namesakes = {
            person
            for outcome in self.outcomes.values()
            for person in set(outcome.predictions.subject.tolist())
            if person in outcome.model.provenance.get("subjects", ())
        }
        before = Predictions.join(parts).scores(after["class_names"])
        return {"finetuning": compare(before, after, sorted(namesakes))}

    def _name(self, index: int) -> str:
        return f"fold-{index}" if self.config["folds"] else "model"

    def __repr__(self) -> str:
        config, metrics = self.config, self.metrics
        what = f"{config['method']['name']} on {config['network']['name']}"
        scores = f"macro-F1 {metrics['macro_f1']:.3f}, kappa {metrics['kappa']:.3f}"
        return f"<Run {what}; {scores} on {metrics['scored_on']}>"

    def _repr_html_(self) -> str:
        config = self.config
        facts = {
            "method": config["method"]["name"],
            "network": config["network"]["name"],
            "preset": config.get("preset"),
            "seed": str(config.get("seed")),
            "folds": config["folds"] and f"{len(self.outcomes)} of {config['folds']}",
            "folder": self.path or "in memory",
        }
        return html_table([facts], "Run") + (self.metrics._repr_html_() or "")


def _leaves_cohorts_out(config: Mapping[str, Any]) -> bool:
    cohorts = list(config.get("cohorts", {}).values())
    return bool(cohorts) and cohorts == [s["source"]["test"] for s in config["splits"].values()]


def trained_in_target(config: Mapping[str, Any]) -> list[str]:
    """The people whom a run without folds scores, and trains on under that name in the target."""
    split = config["splits"]["0"]
    if config["folds"] or not split.get("target") or config["method"]["name"] not in ADAPT:
        return []
    return sorted(set(split["source"]["validation"]) & set(split["target"]["train"]))


def read_config(path: Path) -> dict[str, Any]:
    """A run's ``config.json``, less the marks of its format."""
    config = read_versioned(path / CONFIG, "run", RUN_VERSION)
    missing = {"method", "network", "folds", "store", "target", "splits"} - set(config)
    if missing:
        raise InputError(f"{path / CONFIG} is damaged: it lacks {', '.join(sorted(missing))}.")
    return {key: value for key, value in config.items() if key not in ("format", "version")}
