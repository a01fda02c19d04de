"""The tables and the plot, from what was measured of each row."""

from collections.abc import Mapping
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
SETTINGS = (
    ("cpu", "float32", False),
    ("cpu", "float32", True),
    ("tpu", "float32", False),
    ("tpu", "float32", True),
)
"""The forms, precision and rematerialisation whose memory is analysed."""

_CONTENDERS = {"eager": GRAY, "compiled": ORANGE, "sleepjax": BLUE}
# The makers' figures for one chip: dense FLOP/s at JAX's default precision for float32 (TF32, or
# one bfloat16 pass), and bytes a second from its memory.
_CHIPS = {"8 × A100 80 GB": (156e12, 2.0e12), "TPU v5e-8": (197e12, 0.82e12)}
_CHIP_COUNT, _REACHED = 8, 0.3


def throughput(results: Results) -> Table:
    rows: list[list[Cell]] = []
    roof = max(result["roof"] for result in results.values())
    for name, result in results.items():
        times, row = _medians(result), ROWS[name]
        share = result["flops"] / times["sleepjax"] / 1e9 / roof
        rows.append([row.title, row.batch, *times.values(), _ratio(result), share])
    mean = geometric_mean(map(_ratio, results.values()))
    share_of = f"Share of the roof, {roof:.0f} GFLOP/s"
    timed = ["Eager, s", "Compiled, s", "sleepjax, s"]
    return Table(
        name="throughput",
        columns=["Row", "Batch", *timed, "Speed-up", share_of],
        rows=[*rows, ["Geometric mean", None, None, None, None, mean, None]],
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
        columns=["Row", *keys, "Twin's error"],
        rows=rows,
        formats={**dict.fromkeys(keys, ".0f"), "Twin's error": ".0e"},
    )


def estimate(results: Results) -> Table:
    """Steps limited by arithmetic or by memory, whichever is slower, at a share of the peak."""
    rows: list[list[Cell]] = []
    for name, result in results.items():
        flops, moved = (result[key] / ROWS[name].epochs for key in ("flops", "bytes"))
        seconds = (max(flops / rate, moved / bandwidth) for rate, bandwidth in _CHIPS.values())
        rates = [int(float(f"{_CHIP_COUNT * _REACHED / each:.1g}")) for each in seconds]
        here = round(ROWS[name].epochs / _medians(result)["sleepjax"])
        rows.append([ROWS[name].title, flops / 1e6, moved / 1e6, here, *rates])
    work = ["MFLOP an epoch", "MB an epoch"]
    return Table(
        name="throughput-estimate",
        columns=["Row", *work, "Epochs/s, measured", *(f"{chip}, estimate" for chip in _CHIPS)],
        rows=rows,
        formats=dict(zip(work, (".0f", ".1f"), strict=True)),
    )


def memory(peaks: Mapping[tuple[str, str, bool], int]) -> Table:
    forms = {"cpu": "CPU", "tpu": "accelerator"}
    return Table(
        name="throughput-memory",
        columns=["Forms", "Precision", "Rematerialised", "Peak, GB"],
        rows=[
            [forms[form], precision, "yes" if again else "no", peak / 1e9]
            for (form, precision, again), peak in peaks.items()
        ],
        formats={"Peak, GB": ".1f"},
    )


def draw(results: Results, path: Path) -> None:
    """Each contender's speed, relative to the faster PyTorch, with a dot for every turn."""
    figure, axes = grid(size=(8, 5))
    ax, places = axes[0, 0], np.arange(len(results))
    bases = [_ratio(result) * _medians(result)["sleepjax"] for result in results.values()]
    for i, (contender, color) in enumerate(_CONTENDERS.items()):
        label = contender if contender == "sleepjax" else f"PyTorch, {contender}"
        rows = zip(bases, results.values(), strict=True)
        speeds = [base / np.array(result["times"][contender]) for base, result in rows]
        heights = places + 0.27 * (i - 1)
        ax.barh(heights, [1 / np.median(1 / s) for s in speeds], 0.25, color=color, label=label)
        for height, turns in zip(heights, speeds, strict=True):
            ax.plot(turns, np.full(len(turns), height), ".", color=INK, markersize=2)
    ax.axvline(1, color=INK, linewidth=0.8)
    ax.set_yticks(places, [ROWS[name].title for name in results])
    ax.invert_yaxis()
    ax.set_xlabel("Speed, relative to the faster PyTorch")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def _medians(result: Mapping[str, Any]) -> dict[str, float]:
    return {contender: median(result["times"][contender]) for contender in _CONTENDERS}


def _ratio(result: Mapping[str, Any]) -> float:
    times = _medians(result)
    return min(times["eager"], times["compiled"]) / times["sleepjax"]
