"""What a sweep gives: its runs, the choice between their values, and one table."""

import csv
import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.core.files import atomic, read_versioned, write_versioned
from sleepjax.core.tables import dataframe, html_table
from sleepjax.evaluation.significance import compare_methods, subject_scores
from sleepjax.training.results import Run

if TYPE_CHECKING:
    import pandas as pd

SWEEP_VERSION = 1
INDEX, TABLE = "sweep.json", "table.csv"
METRICS = {
    "macro_f1": "macro-F1",
    "kappa": "kappa",
    "accuracy": "accuracy",
    "weighted_f1": "weighted F1",
}
_TESTS = "difference", "ci_low", "ci_high", "t_p_holm", "wilcoxon_p_holm", "n_better", "n_worse"
_CHOSEN = "{} (chosen on validation)"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep:
    """The runs of a :func:`sweep`, which display and print as one table.

    A method with several values has a further row, in which each fold has the values that did
    best on its own validation people. That is the row to report: the best of the others was
    picked on the test people.

    Attributes
    ----------
    runs : mapping of str to list of Run
        By the setting's name, such as ``"msms alpha=0.01"``, a run for each seed.
    settings : mapping of str to dict
        By the same names, each one's ``method``, its ``values`` by config key, and its ``folder``.
    metric : str
        The score that chooses and is tested.
    baseline : str
        The method that the other rows are tested against.
    path : Path or None
        The sweep's folder, unless it was kept in memory.

    Examples
    --------
    >>> _ = sj.sweep("store", ["erm"], folds=2, network="features", out="sweep")
    >>> result = sj.Sweep.open("sweep")
    >>> result.best, len(result.runs["erm"][0].models)
    ('erm', 2)
    """

    runs: Mapping[str, Sequence[Run]]
    settings: Mapping[str, Mapping[str, Any]]
    metric: str
    baseline: str
    path: Path | None = None

    @classmethod
    def open(cls, path: str | Path) -> "Sweep":
        """Read a sweep's folder, once every setting and seed has a finished fold.

        Parameters
        ----------
        path : str or path
            The ``out`` of :func:`sweep`. The table is that of the last call.
        """
        path = Path(path)
        index = read_versioned(path / INDEX, "sweep", SWEEP_VERSION)
        try:
            fields = {key: index[key] for key in ("settings", "metric", "baseline")}
            folders = {
                name: [path / setting["folder"] / f"seed-{seed}" for seed in index["seeds"]]
                for name, setting in index["settings"].items()
            }
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path / INDEX} is damaged. The same sweep writes it anew."
            ) from error
        for name, own in folders.items():
            is_begun = all(folder.is_dir() for folder in own)
            require(is_begun, f"{path} has not come to {name} yet. The same sweep resumes it.")
        runs = {name: [Run.open(folder) for folder in own] for name, own in folders.items()}
        return cls(runs=runs, path=path, **fields)

    @cached_property
    def chosen(self) -> dict[str, dict[int, str]]:
        """For each method and fold, the setting that did best on that fold's validation people.

        Seeds are averaged. Folds do not vote together, as one's validation people are another's
        test people.
        """
        chosen = {}
        for method in dict.fromkeys(setting["method"] for setting in self.settings.values()):
            names = [name for name, own in self.settings.items() if own["method"] == method]
            scores = np.array([self._validation[name] for name in names])
            chosen[method] = {
                i: names[k] for i, k in zip(self._folds, scores.argmax(0), strict=True)
            }
        return chosen

    @property
    def best(self) -> str | None:
        """The setting with the highest mean validation score, for training a model on everybody.

        None unless all settings were validated on the same people.
        """
        people = {
            tuple(tuple(_validation(runs[0], i).get("per_subject", ())) for i in self._folds)
            for runs in self.runs.values()
        }
        if len(people) > 1 or not all(people.pop()):
            return None
        return max(self._validation, key=lambda name: np.mean(self._validation[name]))

    def rows(self) -> list[dict[str, Any]]:
        """The table as plain values, which needs no pandas. See :meth:`to_dataframe`."""
        rows = []
        for name, (method, seeds) in self._scores.items():
            row = {
                "setting": name,
                "method": method,
                **self.settings.get(name, {}).get("values", {}),
            }
            score = float(np.mean(self._validation.get(name, np.nan)))
            row |= {"validation": None if np.isnan(score) else score}
            for key in dict.fromkeys([self.metric, "macro_f1", "kappa", "accuracy"]):
                row |= _spread(key, [scores[key] for scores in seeds])
            for cohort in seeds[0].get("cohorts", ()):
                each = [scores["cohorts"][cohort][self.metric] for scores in seeds]
                row |= _spread(f"{self.metric}_{cohort}", each)
            people = subject_scores(seeds, self.metric)
            row |= {"worst_subject": min(people.values()), "n_subjects": len(people)}
            test = self._tests.get(name, {})
            rows.append(row | {"n_seeds": len(seeds)} | {key: test.get(key) for key in _TESTS})
        varied = [key for setting in self.settings.values() for key in setting["values"]]
        return [dict.fromkeys(["setting", "method", *varied]) | row for row in rows]

    def to_dataframe(self) -> "pd.DataFrame":
        """The table, with a row for each setting. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            ``method`` and each key that was varied. ``validation``: the metric on validation
            people, as a mean over folds and seeds. ``macro_f1``, ``kappa`` and ``accuracy``: pooled
            over the test people's epochs, as means over seeds, each with its ``_sd``; the metric
            likewise in each cohort. ``worst_subject``: the lowest person's metric. Then
            :func:`~sleepjax.evaluation.compare_methods` against the baseline, person by person:
            ``difference``, its 95% interval ``ci_low`` to ``ci_high``, ``t_p_holm``,
            ``wilcoxon_p_holm``, ``n_better`` and ``n_worse``.
        """
        rows = [{k: np.nan if v is None else v for k, v in row.items()} for row in self.rows()]
        return dataframe(rows, "setting")

    @cached_property
    def _folds(self) -> list[int]:
        """Those that every run has finished."""
        done = set.intersection(*(set(run.outcomes) for own in self.runs.values() for run in own))
        require(done, "No fold has finished in every setting yet. The same sweep resumes them.")
        return sorted(done)

    @cached_property
    def _validation(self) -> dict[str, list[float]]:
        """Each setting's score in each fold; NaN without validation people."""
        return {
            name: [
                float(np.mean([_validation(run, i).get(self.metric, np.nan) for run in runs]))
                for i in self._folds
            ]
            for name, runs in self.runs.items()
        }

    @cached_property
    def _scores(self) -> dict[str, tuple[str, list[Mapping[str, Any]]]]:
        """Each row's method, and its test scores for each seed."""
        rows = {}
        for method, chosen in self.chosen.items():
            names = [name for name, own in self.settings.items() if own["method"] == method]
            picks = {name: dict.fromkeys(self._folds, name) for name in names}
            picks |= {_CHOSEN.format(method): chosen} if names[1:] else {}
            for name, pick in picks.items():
                seeds: list[Mapping[str, Any]] = []
                for k, run in enumerate(self.runs[names[0]]):
                    outcomes = {i: self.runs[own][k].outcomes[i] for i, own in pick.items()}
                    seeds.append(Run(config=run.config, outcomes=outcomes).metrics)
                rows[name] = method, seeds
        return rows

    @property
    def _baseline_row(self) -> str:
        return [name for name, (method, _) in self._scores.items() if method == self.baseline][-1]

    @cached_property
    def _tests(self) -> dict[str, dict[str, float]]:
        scores = {name: seeds for name, (_, seeds) in self._scores.items()}
        has_pairs = len(scores[self._baseline_row][0]["per_subject"]) > 1
        return compare_methods(scores, self._baseline_row, self.metric) if has_pairs else {}

    def _shown(self) -> tuple[str, list[dict[str, str]], list[str]]:
        """The table for the eye: its caption, its cells and its notes."""
        rows, label, cells = self.rows(), METRICS[self.metric], []
        scores = self._scores[self._baseline_row][1][0]
        columns = {self.metric: label} | {"macro_f1": "macro-F1", "kappa": "kappa"}
        columns |= {f"{self.metric}_{name}": name for name in scores.get("cohorts", ())}
        for row in rows:
            shown = {"setting": row["setting"], "validation": _number(row["validation"])}
            for key, title in columns.items():
                spread = row[f"{key}_sd"]
                shown[title] = _number(row[key]) + (
                    f" ± {spread:.3f}" if spread is not None else ""
                )
            shown |= {"worst person": _number(row["worst_subject"]), "difference": "–", "p": "–"}
            if row["difference"] is not None:
                shown["difference"] = "{difference:+.3f} [{ci_low:+.3f}, {ci_high:+.3f}]".format(
                    **row
                )
                shown["p"] = f"{row['t_p_holm']:.2g}"
            cells.append(shown)
        first = next(iter(self.runs.values()))[0]
        folds = f"{len(self._folds)} of " * (len(self._folds) < first.config["folds"])
        caption = (
            f"Scored on {scores['scored_on']}: people {rows[0]['n_subjects']}, folds {folds}"
            f"{first.config['folds']}, seeds {rows[0]['n_seeds']}"
            + "; simulated signals"
            * scores["simulated"]
        )
        return caption, cells, self._notes(label)

    def _notes(self, label: str) -> list[str]:
        notes = [
            f"Difference: mean {label} of a person, less that of {self._baseline_row}, with its "
            "95% interval. p: paired t-test, Holm-corrected. ±: standard deviation over seeds."
        ] * bool(self._tests)
        for name, runs in self.runs.items():
            carried = next(iter(runs[0].models.values())).personalization.get("name", "none")
            notes += [f"{name} is scored after {carried} on each test person."] * (
                carried != "none"
            )
        if len(self.runs) > 1 and self.best:
            notes.append(f"Best on the validation people: {self.best}.")
        return notes

    def __repr__(self) -> str:
        caption, cells, notes = self._shown()
        lines = [{title: title for title in cells[0]}, *cells]
        widths = {title: max(len(line[title]) for line in lines) for title in cells[0]}
        text = ("  ".join(line[t].ljust(width) for t, width in widths.items()) for line in lines)
        return "\n".join([caption, *(line.rstrip() for line in text), *notes])

    def _repr_html_(self) -> str:
        caption, cells, notes = self._shown()
        whole = {ord(" "): "\N{NO-BREAK SPACE}"}
        cells = [
            {k: v if k == "setting" else v.translate(whole) for k, v in c.items()} for c in cells
        ]
        return html_table(cells, caption) + "".join(f"<p>{html.escape(n)}</p>" for n in notes)


def write_index(folder: Path, index: Mapping[str, Any]) -> None:
    """Say what the sweep in ``folder`` now consists of."""
    write_versioned(folder / INDEX, "sweep", SWEEP_VERSION, index)


def write_table(result: Sweep, folder: Path) -> None:
    rows = result.rows()
    with atomic(folder / TABLE) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _validation(run: Run, fold: int) -> Mapping[str, Any]:
    return run.metrics.get("validation", {}).get(f"fold-{fold}", {})


def _spread(key: str, seeds: Sequence[float]) -> dict[str, float | None]:
    spread = float(np.std(seeds, ddof=1)) if seeds[1:] else None
    return {key: float(np.mean(seeds)), f"{key}_sd": spread}


def _number(value: float | None) -> str:
    return "–" if value is None else f"{value:.3f}"
