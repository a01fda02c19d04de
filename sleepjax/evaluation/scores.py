"""Scores as a dictionary that also makes tables of itself."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sleepjax.core.errors import choose, require
from sleepjax.core.tables import dataframe, html_table

if TYPE_CHECKING:
    import pandas as pd

_HEADLINES = {"accuracy": "accuracy", "macro_f1": "macro-F1", "kappa": "kappa"}
_COLUMNS = ("accuracy", "macro_f1", "weighted_f1", "kappa", "ece", "brier", "n_epochs")
_GROUPS = {"subject": "per_subject", "fold": "folds", "cohort": "cohorts", "all": "", "stage": ""}


class Scores(dict[str, Any]):
    """Agreement with a scoring: a ``dict`` of plain JSON values that displays as tables.

    It is made as any ``dict`` is, as in ``Scores(json.load(file))`` for a ``metrics.json``.
    ``accuracy``, ``macro_f1``, ``weighted_f1`` and ``kappa`` are fractions, pooled over
    ``n_epochs`` epochs. ``per_stage_f1`` is by class name, and ``confusion`` has a row for each
    scored class and a column for each predicted one. ``per_subject`` holds the same for each
    person, as a run's ``folds`` and ``cohorts`` do for each of those.

    Examples
    --------
    >>> scores = sj.evaluation.agreement([0, 2, 2, 4], [0, 2, 1, 4], ["ann", "ann", "bob", "bob"])
    >>> scores
    <Scores accuracy 0.750, macro-F1 0.667, kappa 0.667; 2 people, 4 epochs>
    >>> scores.to_dataframe()["accuracy"].to_dict()
    {'ann': 1.0, 'bob': 0.5}
    """

    def to_dataframe(
        self, by: Literal["subject", "stage", "fold", "cohort", "all"] = "subject"
    ) -> "pd.DataFrame":
        """The scores as a table. Needs pandas.

        Parameters
        ----------
        by : {"subject", "stage", "fold", "cohort", "all"}
            What a row is, and the name of the index. ``"all"`` is the one row of pooled scores,
            which ``"subject"`` also gives where no people were named.

        Returns
        -------
        pandas.DataFrame
            ``accuracy``, ``macro_f1``, ``weighted_f1``, ``kappa``, ``n_epochs`` and ``f1_<class>``,
            with ``ece`` and ``brier`` where they are known. After adaptation, ``source_only_`` is
            put before the unadapted model's headline scores. By stage, the columns are
            ``precision``, ``recall``, ``f1`` and ``n_epochs``. A class's score of 0/0 is NaN.
        """
        key = choose("kind of row", by, _GROUPS)
        if by == "stage":
            return dataframe(_stage_rows(self), by)
        require(
            by in ("subject", "all") or self.get(key),
            f"These scores have no {by}s. Use by='subject', 'stage' or 'all'.",
        )
        before = self.get("source_only") or {}
        groups, befores = self.get(key), before.get(key, {})
        if not groups:
            groups, befores = {"all": self}, {"all": before}
        rows = ({by: name, **_row(own, befores.get(name))} for name, own in groups.items())
        return dataframe(rows, by)

    def _extent(self) -> str:
        n = len(self.get("per_subject", ()))
        people = f"{n} {'person' if n == 1 else 'people'}, " * bool(n)
        simulated = ", simulated" * bool(self.get("simulated"))
        count = len(self.get("seen_in_training", ()))
        seen = f"; {count} named as people whom the model was trained on" * bool(count)
        return f"{people}{self['n_epochs']:,} epochs{simulated}{seen}"

    def _is_whole(self) -> bool:
        return all(key in self for key in (*_HEADLINES, "n_epochs", "confusion", "per_stage_f1"))

    def __repr__(self) -> str:
        if not self._is_whole():
            return super().__repr__()
        if not self["n_epochs"]:
            return "<Scores of no epochs>"
        headlines = ", ".join(f"{label} {self[key]:.3f}" for key, label in _HEADLINES.items())
        return f"<Scores {headlines}; {self._extent()}>"

    def _repr_html_(self) -> str | None:
        if not (self._is_whole() and self["n_epochs"]):
            return None
        before = self.get("source_only")
        shown = {f"adapted by {self.get('adapt')}" if before else "pooled": self}
        shown |= {"source only": before} if before else {}
        shown |= self.get("cohorts") or {}
        headlines = [
            {"": name, **{label: own[key] for key, label in _HEADLINES.items()}}
            for name, own in shown.items()
        ]
        names = list(self["per_stage_f1"])
        stages = [
            {"scored as": row["stage"]}
            | dict(zip(names, counts, strict=True))
            | {"precision": row["precision"], "recall": row["recall"], "F1": row["f1"]}
            for row, counts in zip(_stage_rows(self), self["confusion"], strict=True)
        ]
        whose = f"Scored on {self['scored_on']}: " if "scored_on" in self else ""
        left_out = f"; {n:,} without a signal left out" if (n := self.get("n_left_out")) else ""
        unfinished = "; some folds are unfinished" * (not self.get("complete", True))
        return html_table(headlines, whose + self._extent() + left_out + unfinished) + html_table(
            stages, "Epochs by scored stage (rows) and predicted stage (columns)"
        )


def _stage_rows(scores: Mapping[str, Any]) -> list[dict[str, Any]]:
    def share(part: int, whole: int) -> float:
        return part / whole if whole else math.nan

    counts = np.asarray(scores["confusion"])
    columns = (x.tolist() for x in (counts.diagonal(), counts.sum(1), counts.sum(0)))
    return [
        {
            "stage": name,
            "precision": share(hits, predicted),
            "recall": share(hits, scored),
            "f1": share(2 * hits, scored + predicted),
            "n_epochs": scored,
        }
        for name, hits, scored, predicted in zip(scores["per_stage_f1"], *columns, strict=True)
    ]


def _row(scores: Mapping[str, Any], before: Mapping[str, Any] | None) -> dict[str, Any]:
    return (
        {key: scores[key] for key in _COLUMNS if key in scores}
        | {f"f1_{row['stage']}": row["f1"] for row in _stage_rows(scores)}
        | {f"source_only_{key}": before[key] for key in _HEADLINES if before}
    )
