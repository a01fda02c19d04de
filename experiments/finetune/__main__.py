from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tyro

import sleepjax as sj
from experiments.common.tables import RESULTS, Cell, Table
from sleepjax.data.folds import development_people
from sleepjax.evaluation.agreement import scores

_QUIET = sj.Runtime(progress=False)
_NIGHTS = 1, 2, 4, 8
_COLUMNS = "Scored nights", "Macro-F1", "Macro-F1, others", "Kappa", "Worst person's macro-F1"

People = Mapping[str, Any]
"""Each person's scores."""


def measure(
    source: Path,
    target: Path,
    /,
    seeds: int = 3,
    out: Path = Path("runs/finetune"),
    tables: Path = RESULTS,
) -> None:
    """Fine-tune an ``erm`` model of ``source`` on ever more nights of ``target``.

    Parameters
    ----------
    source, target
        Scored stores of the 19 features.
    seeds
        Each has its own source model, and its own draw of the nights.
    out
        Holds the runs, which are resumed.
    """
    store, rows = sj.Store.open(target), dict[str, list[People]]()
    for seed in range(seeds):
        for label, people in _one_seed(source, store, seed, out / f"seed-{seed}").items():
            rows.setdefault(label, []).append(people)
    cells: list[list[Cell]] = [
        [label, *np.transpose([_summary(people) for people in own]).tolist()]
        for label, own in rows.items()
    ]
    Table(name="finetune-nights", columns=_COLUMNS, rows=cells).save(tables)


def _one_seed(source: Path, store: sj.Store, seed: int, out: Path) -> dict[str, People]:
    model = sj.train(source, method="erm", seed=seed, out=out / "source", runtime=_QUIET).model
    options: dict[str, Any] = {"method": "finetune", "init": model, "seed": seed, "runtime": _QUIET}
    whole = sj.train(store, out=out / "all", **options)
    folds = [split["target"] for split in whole.config["splits"].values()]
    rows = {
        label: sj.evaluate(model, store, adapt, runtime=_QUIET)["per_subject"]
        for label, adapt in {"0": "none", "0, with `bn`": "bn", "0, with `auto`": "auto"}.items()
    }
    for count in _NIGHTS:
        rows[str(count)] = {}
        for i, fold in enumerate(folds):
            few = _draw(store.select(fold["train"]), count, np.random.default_rng([seed, i]))
            nights = [night.name for night in (*few.nights, *store.select(fold["test"]).nights)]
            split = [sj.Fold(train=few.subjects, test=tuple(fold["test"]))]
            folder = out / f"nights-{count}-{i}"
            run = sj.train(store.select_nights(nights), split=split, out=folder, **options)
            rows[str(count)] |= run.metrics["per_subject"]
    sizes = [len(store.select(fold["train"]).nights) for fold in folds]
    return {**rows, f"All, {min(sizes)} to {max(sizes)}": whole.metrics["per_subject"]}


def _draw(store: sj.Store, count: int, rng: np.random.Generator) -> sj.Store:
    """The first night of each of ``count`` people."""
    people = rng.permutation(store.subjects)[:count]
    return store.select_nights(store.select([person]).nights[0].name for person in people)


def _summary(people: People) -> list[float]:
    everybody, others = (
        scores(np.sum([people[name]["confusion"] for name in names], 0))
        for names in (set(people), set(people) - set(development_people(people)))
    )
    worst = min(each["macro_f1"] for each in people.values())
    return [everybody["macro_f1"], others["macro_f1"], everybody["kappa"], worst]


if __name__ == "__main__":
    tyro.cli(measure)
