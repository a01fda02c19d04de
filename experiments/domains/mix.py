"""How well a target's mix of stages is found without its labels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.common.tables import Cell, Table
from sleepjax.data.store import Store
from sleepjax.methods.adapt import estimate_mix


def mix_table(name: str, source: Path, targets: Sequence[Path]) -> Table:
    """The scored shares of each store, and the estimated ones of each target."""
    rows: list[list[Cell]] = [[f"{source.name}, scored", *_scored(source)]]
    for target in targets:
        rows.append([f"{target.name}, scored", *_scored(target)])
        rows.append([f"{target.name}, estimated", *estimate_mix(source, target).tolist()])
    stages = Store.open(source).spec.class_names
    formats = dict.fromkeys(stages, ".0%")
    return Table(name=name, columns=["Share", *stages], rows=rows, formats=formats)


def _scored(path: Path) -> list[float]:
    store = Store.open(path)
    assert store.y is not None
    y = store.y[store.rows]
    return (np.bincount(y[y >= 0], minlength=store.spec.n_classes) / (y >= 0).sum()).tolist()
