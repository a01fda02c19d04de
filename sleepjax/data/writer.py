"""Writing a store one night at a time."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import UNSCORED, InputSpec
from sleepjax.core.config import to_dict
from sleepjax.core.errors import require
from sleepjax.core.files import write_versioned
from sleepjax.data.store import INDEX, STORE_VERSION, Night, Store


@dataclass(frozen=True, kw_only=True, eq=False)
class NightArrays:
    """One night's rows, with the meanings that :class:`Store` gives them."""

    name: str
    subject: str
    x: np.ndarray
    y: np.ndarray | None = None
    flags: np.ndarray | None = None
    epoch_index: np.ndarray | None = None
    annotations: Mapping[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def columns(self) -> dict[str, np.ndarray]:
        """Every array in its stored type, with defaults for those not given."""
        n = len(self.x)
        index = np.arange(n) if self.epoch_index is None else self.epoch_index
        return {
            "x": np.asarray(self.x, "<f4"),
            "y": np.asarray(np.full(n, UNSCORED) if self.y is None else self.y, "i1"),
            "flags": np.asarray(np.zeros(n) if self.flags is None else self.flags, "u1"),
            "epoch_index": np.asarray(index, "<i4"),
            **{name: np.asarray(array, "<f4") for name, array in self.annotations.items()},
        }


def write_store(
    out: str | Path,
    nights: Iterable[NightArrays],
    spec: InputSpec,
    *,
    preprocessing: Mapping[str, Any] | None = None,
    simulated: bool = False,
) -> Store:
    """Write ``nights`` to the folder ``out``, holding one in memory at a time.

    The index is written last, so an interrupted write never looks like a store.
    """
    folder = Path(out)
    require(not (folder / INDEX).exists(), f"{folder} already holds a store. Give a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    index: list[Night] = []
    layouts: dict[str, Any] = {}
    digest = hashlib.sha256()
    for night in nights:
        columns = night.columns()
        found = {k: {"dtype": v.dtype.str, "shape": v.shape[1:]} for k, v in columns.items()}
        layouts = layouts or found
        _check(night, columns, spec)
        require(found == layouts, f"{night.name} does not have the arrays of the nights before it.")
        for name, array in columns.items():
            content = np.ascontiguousarray(array).data
            digest.update(content)
            with (folder / f"{name}.bin").open("ab" if index else "wb") as file:
                file.write(content)
        start = index[-1].stop if index else 0
        stop = start + len(night.x)
        index.append(
            Night(name=night.name, subject=night.subject, start=start, stop=stop, notes=night.notes)
        )
    require(index, f"There is no night to write to {folder}.")
    require(len({night.name for night in index}) == len(index), "Two nights have the same name.")
    description = {
        "spec": spec,
        "preprocessing": preprocessing or {},
        "simulated": simulated,
        "digest": digest.hexdigest(),
        "arrays": layouts,
        "nights": index,
    }
    write_versioned(folder / INDEX, "store", STORE_VERSION, to_dict(description))
    return Store.open(folder)


def _check(night: NightArrays, columns: Mapping[str, np.ndarray], spec: InputSpec) -> None:
    x = columns["x"]
    require(
        len(x) and x.shape[1:] == spec.shape,
        f"{night.name}: x must hold epochs of shape {spec.shape}, got {x.shape}.",
    )
    require(np.isfinite(x).all(), f"{night.name}: x holds NaN or infinity.")
    for name, array in columns.items():
        require(len(array) == len(x), f"{night.name}: {len(array)} {name} for {len(x)} epochs.")
    require(
        night.y is None or np.isin(night.y, range(UNSCORED, spec.n_classes)).all(),
        f"{night.name}: y must hold integers from -1 to {spec.n_classes - 1}.",
    )
