"""A table of measured results, kept as JSON and shown as Markdown."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core.files import write_json

RESULTS = Path(__file__).parent.parent / "results"
"""The tables that the results page shows."""

Cell = str | int | float | Sequence[float] | None
"""A list holds one value for each seed, and is shown as their mean and standard deviation."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """Rows of cells.

    Attributes
    ----------
    formats : dict of str to str
        The format of a column's floats, where it is not ``".3f"``.
    details : dict
        Measurements that are kept with the table but not shown.
    """

    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    formats: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    def save(self, folder: Path = RESULTS) -> None:
        """Write ``<folder>/<name>.json``, and print the table."""
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / f"{self.name}.json", asdict(self))
        print(self.markdown(), end="\n\n")

    @classmethod
    def load(cls, name: str, folder: Path = RESULTS) -> "Table":
        return cls(**json.loads((folder / f"{name}.json").read_text(encoding="utf-8")))

    def markdown(self) -> str:
        formats = [self.formats.get(column, ".3f") for column in self.columns]
        body = [[_show(*pair) for pair in zip(row, formats, strict=True)] for row in self.rows]
        lines = [self.columns, ["---"] * len(self.columns), *body]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _show(cell: Cell, form: str) -> str:
    if cell is None:
        return "–"
    if isinstance(cell, str):
        return cell
    if isinstance(cell, int):
        return f"{cell:,}"
    if isinstance(cell, float):
        return format(cell, form)
    spread = f" ± {np.std(cell, ddof=1):{form.lstrip('+')}}" if len(cell) > 1 else ""
    return f"{np.mean(cell):{form}}{spread}"
