"""Each method for domain generalisation, trained on all cohorts but one and tested on that one."""

from collections.abc import Sequence
from pathlib import Path

import tyro

import sleepjax as sj
from experiments.common.tables import RESULTS, Cell, Table
from sleepjax.data import development_people
from sleepjax.evaluation import compare_methods

WITHOUT_DOMAINS, WITH_DOMAINS = ("erm", "supcon"), ("irm", "sleepdg", "msms")


def main(
    stores: list[Path],
    /,
    out: Path = Path("runs/cohorts"),
    seeds: int = 3,
    steps: int | None = None,
    tables: Path = RESULTS,
) -> None:
    """Compare the methods, with cohorts and then with people as their domains.

    Parameters
    ----------
    stores
        One for each cohort, which is named after its folder.
    out
        Holds the two sweeps. The same command resumes.
    seeds
        How many seeds.
    steps
        Caps each phase.
    tables
        Receives the table.
    """
    runs: dict[str, Sequence[sj.Run]] = {}
    for domain, methods in (("cohort", WITHOUT_DOMAINS + WITH_DOMAINS), ("subject", WITH_DOMAINS)):
        options = {"config": {"domain": domain}, "steps": steps, "out": out / domain}
        result = sj.sweep(stores, methods, seeds=seeds, folds="cohorts", **options)
        for name, own in result.runs.items():
            runs[f"`{name}`" + f", {domain}s as domains" * (name in WITH_DOMAINS)] = own
    metrics = {name: [run.metrics for run in own] for name, own in runs.items()}
    tests, cohorts = compare_methods(metrics, "`erm`"), list(metrics["`erm`"][0]["cohorts"])
    rows: list[list[Cell]] = [
        [
            name,
            *([scores["cohorts"][cohort]["macro_f1"] for scores in own] for cohort in cohorts),
            [scores["macro_f1"] for scores in own],
            [_outside_development(run) for run in runs[name]],
            *(tests.get(name, {}).get(key) for key in ("difference", "t_p_holm")),
        ]
        for name, own in metrics.items()
    ]
    columns = ["Method", *cohorts, "Pooled", "Outside development", "Gain a person", "p"]
    formats = {"Gain a person": "+.3f", "p": ".2g"}
    Table(name="cohorts-left-out", columns=columns, rows=rows, formats=formats).save(tables)


def _outside_development(run: sj.Run) -> float:
    """Macro-F1 pooled over the 2nd, 4th, 6th... people of each cohort."""
    others = [
        person
        for people in run.config["cohorts"].values()
        for person in sorted(set(people) - set(development_people(people)))
    ]
    return run.predictions.select(others).scores(run.metrics["class_names"])["macro_f1"]


if __name__ == "__main__":
    tyro.cli(main)
