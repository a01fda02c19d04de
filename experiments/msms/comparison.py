"""Tables 1 and 3: the methods side by side, the paired tests, and the cohort."""

from collections.abc import Mapping, Sequence

import numpy as np

from experiments.common.runs import outside_development, over_seeds
from experiments.common.tables import Cell
from experiments.msms.study import MSMS, NO_STEIN, SUPCON, Study, Variant
from sleepjax.core.errors import choose
from sleepjax.data.folds import development_people
from sleepjax.evaluation.significance import paired_test, subject_scores
from sleepjax.methods.generalize import TABLE
from sleepjax.training.results import Run

SCORES = {"Accuracy": "accuracy", "Macro-F1": "macro_f1", "Kappa": "kappa"}

_VARIANTS = {
    **{name: Variant(name) for name in TABLE},
    "no-stein": NO_STEIN,
    "two-stage-erm": Variant("irm", {"penalty": 0}),
}
_RIVALS = (NO_STEIN, SUPCON, _VARIANTS["erm"])


def compare(study: Study, methods: tuple[str, ...] = tuple(_VARIANTS)) -> None:
    """Cross-validate the methods (Table 1), and test MSMS against its rivals, person by person.

    Parameters
    ----------
    methods
        ``no-stein`` is MSMS at α = 0. ``two-stage-erm`` is the paper's ERM: IRM with no penalty.
    """
    variants = {name: choose("method", name, _VARIANTS) for name in methods}
    runs = {name: study.runs(variant) for name, variant in variants.items()}
    _write_scores(study, "methods", "Method", runs)
    _write_stages(study, next(iter(runs.values()))[0])
    rivals = [name for rival in _RIVALS for name in variants if variants[name] == rival]
    if MSMS in variants.values() and rivals:
        study.write(
            "paired",
            columns=[
                "msms against",
                "People",
                "Gain",
                "95% interval",
                "Better",
                "p, t",
                "p, Wilcoxon",
            ],
            rows=[[name, *row] for name in rivals for row in _paired(runs["msms"], runs[name])],
            formats={"Gain": "+.4f"},
        )


def precision(study: Study, method: str = "erm") -> None:
    """Cross-validate one method with its activations in float32 and in bfloat16."""
    runs = {
        "float32": study.runs(Variant(method)),
        "bfloat16": study.runs(Variant(method, network={"precision": "bfloat16"})),
    }
    _write_scores(study, "precision", f"Activations of {method}", runs)


def _write_scores(study: Study, topic: str, title: str, runs: Mapping[str, Sequence[Run]]) -> None:
    study.write(
        topic,
        columns=[title, "Seeds", *SCORES, "Macro-F1 outside the development people"],
        rows=[
            [
                name,
                len(own),
                *(over_seeds(own, score) for score in SCORES.values()),
                outside_development(own),
            ]
            for name, own in runs.items()
        ],
        details={name: subject_scores([run.metrics for run in own]) for name, own in runs.items()},
    )


def _write_stages(study: Study, run: Run) -> None:
    counts = np.sum(run.metrics["confusion"], 1)
    shares = [f"{count:,} ({count / counts.sum():.1%})" for count in counts]
    columns = ["People", *run.metrics["class_names"], "Epochs"]
    row = [len(run.metrics["per_subject"]), *shares, int(counts.sum())]
    study.write("stages", columns=columns, rows=[row])


def _paired(ours: Sequence[Run], theirs: Sequence[Run]) -> list[list[Cell]]:
    """The gain in each person's macro-F1, averaged over seeds, with two-sided p-values."""
    scores, baseline = (subject_scores([run.metrics for run in runs]) for runs in (ours, theirs))
    others = set(scores) - set(development_people(scores))
    rows: list[list[Cell]] = []
    for title, people in {"all": set(scores), "outside development": others}.items():
        if len(people) > 1:
            test = paired_test(
                *({p: side[p] for p in sorted(people)} for side in (scores, baseline))
            )
            interval = f"{test['ci_low']:+.4f} to {test['ci_high']:+.4f}"
            better = f"{test['n_better']} of {test['n_subjects']}"
            rows.append(
                [title, test["difference"], interval, better, test["t_p"], test["wilcoxon_p"]]
            )
    return rows
