"""Compiling the six steps for every target, and in textbook layers for one."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from experiments.accelerators.steps import STEPS
from experiments.common.tables import RESULTS, Cell, Table
from sleepjax.benchmark import TARGETS, estimate
from sleepjax.core.files import write_json

_PRECISIONS, _REFERENCE = ("bfloat16", "float32"), "v5e-1"


class _Job(NamedTuple):
    target: str
    precision: str
    layers: str
    step: str
    models: str = "1"


def costs(work: Path = Path("runs/accelerators"), at_once: int = 2, out: Path = RESULTS) -> None:
    """Compile, and write the tables. It needs the compilers extra, and an hour of one core.

    Parameters
    ----------
    work
        Holds each result and its optimised program. Empty it to start afresh.
    at_once
        How many compilers run side by side.
    """
    both = product([_REFERENCE], _PRECISIONS, ("tuned", "textbook"), STEPS)
    each = product(TARGETS, ["bfloat16"], ["tuned"], STEPS)
    many = list(product(["v5e-1", "a100-1"], ["float32"], ["tuned"], ["ada-pseudo"], ["1", "20"]))
    jobs = dict.fromkeys(_Job(*job) for job in [*both, *each, *many])
    with ThreadPoolExecutor(at_once) as pool:
        found = dict(zip(jobs, pool.map(lambda job: _kept(job, work), jobs), strict=True))
    _against_the_textbook(found).save(out)
    _by_target(found).save(out)
    _side_by_side([(job, found[_Job(*job)]) for job in many]).save(out)


def _kept(job: _Job, work: Path) -> dict[str, Any]:
    folder, step = work / "-".join(job), STEPS[job.step]
    if not (folder / "estimate.json").exists():
        options = {"precision": job.precision, "phases": [step.phase], "hlo": folder}
        (found,) = estimate(
            job.target,
            step.method,
            step.network,
            "paper",
            textbook=job.layers != "tuned",
            models_per_device=int(job.models),
            **options,
        )
        write_json(folder / "estimate.json", asdict(found))
        print(*job, f"compiled in {found.compile_s:.0f} s", file=sys.stderr, flush=True)
    return json.loads((folder / "estimate.json").read_text(encoding="utf-8"))


def _against_the_textbook(found: dict[_Job, dict[str, Any]]) -> Table:
    rows: list[list[Cell]] = []
    for step, precision in product(STEPS, _PRECISIONS):
        plain, ours = (found[_Job(_REFERENCE, precision, f, step)] for f in ("textbook", "tuned"))
        times = [each["estimated_ms"] or "does not fit" for each in (plain, ours)]
        memory = [each["peak_memory_mb"] / 1e3 for each in (plain, ours)]
        rows.append(
            [STEPS[step].title, precision, *times, ours["uncosted_ms"], ours["peak_share"], *memory]
        )
    figures = [
        "Reference, ms",
        "sleepjax, ms",
        "Of that, by bytes",
        "Of peak",
        "Reference, GB",
        "sleepjax, GB",
    ]
    return Table(
        name="accelerators-textbook",
        columns=["Step", "Precision", *figures],
        rows=rows,
        formats={**dict.fromkeys(figures, ".2f"), "Of peak": ".1%"},
    )


def _by_target(found: dict[_Job, dict[str, Any]]) -> Table:
    rows: list[list[Cell]] = []
    for step, target in product(STEPS, [name for name in TARGETS if name != _REFERENCE]):
        each = found[_Job(target, "bfloat16", "tuned", step)]
        counts = each["launches"], each["collectives"]
        rows.append([step, target, each["estimated_ms"], each["peak_memory_mb"] / 1e3, *counts])
    return Table(
        name="accelerators-targets",
        columns=["Step", "Target", "ms", "GB a device", "Launches", "Collectives"],
        rows=rows,
        formats={"ms": ".2f", "GB a device": ".2f"},
    )


def _side_by_side(found: list[tuple[tuple[str, ...], dict[str, Any]]]) -> Table:
    figures = "models_per_device", "estimated_ms", "launches"
    return Table(
        name="accelerators-models",
        columns=["Target", "Models", "ms", "Launches", "GB"],
        rows=[
            [job[0], *map(each.get, figures), each["peak_memory_mb"] / 1e3] for job, each in found
        ],
        formats={"ms": ".2f", "GB": ".2f"},
    )
