"""Scores of several runs, as the cells of a table."""

from collections.abc import Sequence

from sleepjax.data.folds import development_people
from sleepjax.training.results import Run


def over_seeds(runs: Sequence[Run], score: str = "macro_f1") -> list[float]:
    """One pooled score for each run."""
    return [run.metrics[score] for run in runs]


def outside_development(runs: Sequence[Run], score: str = "macro_f1") -> list[float]:
    """The same over the people whose labels shaped no preset. All folds must have finished."""
    scores = []
    for run in runs:
        people = sorted(set(run.predictions.subject.tolist()))
        others = sorted(set(people) - set(development_people(people)))
        scores.append(run.predictions.select(others).scores(run.metrics["class_names"])[score])
    return scores
