import dataclasses
from pathlib import Path
from typing import get_args

import numpy as np
import tyro

from experiments.auto.shifts import Shift
from experiments.common.tables import RESULTS, Cell, Table
from experiments.sf_uida.study import SOURCE_ONLY, Result, Study, Variant
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.inference.compiler import enable_compilation_cache

_VARIANTS = {"Source only": SOURCE_ONLY, "`bn`": Variant("bn"), "`auto`": Variant("auto")}
_MARGIN = 0.05


def compare(
    source: Path,
    targets: tuple[Path, ...],
    seeds: int = 3,
    steps: int | None = None,
    out: Path = Path("runs/sf-uida"),
    tables: Path = RESULTS,
) -> None:
    """Score ``auto`` on each target as it is, under simulated shifts, and on single hours.

    Parameters
    ----------
    source, targets
        Stores of the 19 features.
    seeds
        How many source models. Each meets other simulated shifts. Hours use only the first.
    steps
        Caps the source models' training.
    """
    pooled: list[list[Cell]] = []
    people: list[list[Cell]] = []
    for target in targets:
        base = Study(source=source, target=target, out=out, steps=steps)
        for shift in get_args(Shift):
            studies = [dataclasses.replace(base, seed=seed, shift=shift) for seed in range(seeds)]
            results = [
                [study.result(variant) for study in studies] for variant in _VARIANTS.values()
            ]
            pooled.append([target.name, shift, *_pooled(results)])
            people.append([target.name, shift, *_people(results)])
        hours = dataclasses.replace(base, hours=True)
        results = [[hours.result(variant)] for variant in _VARIANTS.values()]
        pooled.append([target.name, "none; single hours", *_pooled(results)])
    head = ["Target", "Simulated shift"]
    columns = [*head, *_VARIANTS, *(f"{name}, others" for name in _VARIANTS)]
    Table(name="auto", columns=columns, rows=pooled).save(tables)
    columns = [*head, *(f"Worst: {name}" for name in _VARIANTS), "Largest loss", "Over 0.05"]
    Table(name="auto-people", columns=columns, rows=people).save(tables)


def _pooled(results: list[list[Result]]) -> list[Cell]:
    scores = Result.pooled, Result.outside_development
    return [[score(result) for result in own] for score in scores for own in results]


def _people(results: list[list[Result]]) -> list[Cell]:
    """The worst kappa of any person and seed, and what ``auto`` loses to the better of the rest."""
    kappas = np.array([[result.each("kappa") for result in own] for own in results])
    losses = kappas[:2].max(0) - kappas[2]
    count = f"{(losses > _MARGIN).sum()} of {losses.size}"
    return [*kappas.min((1, 2)).tolist(), float(losses.max()), count]


if __name__ == "__main__":
    keep_freed_memory()
    enable_compilation_cache()
    tyro.cli(compare)
