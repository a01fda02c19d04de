"""The tables and the plot, from what was measured of each row."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import jax
import numpy as np
import torch

from experiments.common.tables import Cell, Table
from experiments.throughput.rows import ROWS
from sleepjax.report.palette import BLUE, GRAY, INK, ORANGE
from sleepjax.report.style import grid

Results = Mapping[str, Mapping[str, Any]]

PLOT = Path(__file__).parents[2] / "docs" / "images" / "throughput.png"

_CONTENDERS = {"eager": GRAY, "compiled": ORANGE, "sleepjax": BLUE}


def throughput(results: Results) -> Table:
    rows: list[list[Cell]] = []
    roof = max(run["roof"] for result in results.values() for run in result["runs"])
    ratios = np.array([_ratios(result) for result in results.values()])
    for (name, result), own in zip(results.items(), ratios, strict=True):
        times = [median(_seconds(result, contender)) for contender in _CONTENDERS]
        share = result["flops"] / times[-1] / 1e9 / roof
        rows.append([ROWS[name].title, ROWS[name].batch, *times, *_spread(own), share])
    means = _spread([geometric_mean(run) for run in ratios.T])
    share_of = f"Share of peak, {roof:.0f} GFLOP/s"
    timed = ["Eager, s", "Compiled, s", "sleepjax, s"]
    return Table(
        name="throughput",
        columns=["Row", "Batch", *timed, "Speed-up", "Three runs", share_of],
        rows=[*rows, ["Geometric mean", None, None, None, None, *means, None]],
        formats={"Speed-up": ".2f", share_of: ".0%"},
        details={"jax": jax.__version__, "torch": torch.__version__, "rows": results},
    )


def costs(results: Results) -> Table:
    keys = {
        "GFLOP": ("flops", 1e9),
        "Peak memory, MB": ("peak_bytes", 1e6),
        "Our compilation, s": ("compile_s", 1),
        "PyTorch's, s": ("twin_compile_s", 1),
    }
    rows = [
        [ROWS[name].title, *(r[key] / unit for key, unit in keys.values()), r["relative_errors"][0]]
        for name, r in results.items()
    ]
    return Table(
        name="throughput-costs",
        columns=["Row", *keys, "Port's error"],
        rows=rows,
        formats={**dict.fromkeys(keys, ".0f"), "Port's error": ".0e"},
    )


def draw(results: Results, path: Path) -> None:
    """Each contender's speed, relative to the faster PyTorch, with a dot for every run."""
    figure, axes = grid(size=(8, 5))
    ax, places = axes[0, 0], np.arange(len(results))
    for i, (contender, color) in enumerate(_CONTENDERS.items()):
        label = contender if contender == "sleepjax" else f"PyTorch, {contender}"
        speeds = np.array([_ratios(result, contender) for result in results.values()])
        heights = places + 0.27 * (i - 1)
        ax.barh(heights, np.median(speeds, 1), 0.25, color=color, label=label)
        ax.plot(speeds, heights, ".", color=INK, markersize=3)
    ax.axvline(1, color=INK, linewidth=0.8)
    ax.set_yticks(places, [ROWS[name].title for name in results])
    ax.invert_yaxis()
    ax.set_xlabel("Speed, relative to the faster PyTorch")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def _seconds(result: Mapping[str, Any], contender: str) -> np.ndarray:
    """In each run, the median turn of the contender's fastest variant."""
    runs = (run["times"].items() for run in result["runs"])
    return np.array([min(median(t) for k, t in run if k.startswith(contender)) for run in runs])


def _ratios(result: Mapping[str, Any], contender: str = "sleepjax") -> np.ndarray:
    """In each run, the contender's speed over the fastest PyTorch's."""
    peer = np.minimum(_seconds(result, "eager"), _seconds(result, "compiled"))
    return peer / _seconds(result, contender)


def _spread(values: Sequence[float]) -> list[Cell]:
    return [float(median(values)), f"{min(values):.2f} to {max(values):.2f}"]
