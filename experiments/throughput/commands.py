"""The commands. Each keeps what it has measured in a folder, and so resumes."""

import json
import multiprocessing
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from experiments.common.tables import RESULTS
from experiments.throughput import measure, tables
from experiments.throughput.rows import ROWS, Row
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.core.errors import choose
from sleepjax.core.files import write_json
from sleepjax.inference.compiler import enable_compilation_cache

_WORK, _RUNS = Path("runs/throughput"), 3


def prepare(rows: tuple[str, ...] = tuple(ROWS), work: Path = _WORK) -> None:
    """Prove each twin and compile both sides. ``run`` does this too, where it is not yet done.

    Parameters
    ----------
    rows
        Which of the seven.
    work
        Holds the measurements and both sides' compiled programs. Empty it to start afresh.
    """
    os.environ["TORCHINDUCTOR_CACHE_DIR"] = str(work.resolve() / "inductor")
    os.environ["TORCHINDUCTOR_COMPILE_THREADS"] = "1"
    os.environ["SLEEPJAX_CACHE"] = str(work.resolve() / "xla")
    enable_compilation_cache()
    keep_freed_memory()  # It serves both frameworks, which share this process.
    for name in rows:
        _kept(work, name, "analysis", measure.analyze)  # First, while the cache is cold.
        _kept(work, name, "proof", measure.prove)
        _kept(work, name, "twin", measure.compile_twin)


def run(
    rows: tuple[str, ...] = tuple(ROWS),
    work: Path = _WORK,
    seconds: float = 12.0,
    out: Path = RESULTS,
    plot: Path = tables.PLOT,
) -> None:
    """Time sleepjax beside eager and compiled PyTorch, in three runs. Do it on an idle machine.

    Parameters
    ----------
    rows
        Which of the seven. The tables and the plot are written once all have been timed.
    work
        Holds the measurements and both sides' compiled programs. Empty it to start afresh.
    seconds
        In each run, time each row for at least this long.
    """
    prepare(rows, work)
    for number in range(_RUNS):
        # A process for each run, since threads and memory settle differently in each.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(_race, rows, work, number, seconds).result()
    if all((work / f"{name}-times-{_RUNS - 1}.json").exists() for name in ROWS):
        results = {name: _gathered(work, name) for name in ROWS}
        tables.throughput(results).save(out)
        tables.costs(results).save(out)
        tables.draw(results, plot)


def _race(rows: tuple[str, ...], work: Path, number: int, seconds: float) -> None:
    prepare(rows, work)
    for name in rows:
        _kept(work, name, f"times-{number}", partial(measure.race, seconds=seconds))


def _gathered(work: Path, name: str) -> dict[str, Any]:
    stages = (_read(work, name, stage) for stage in ("proof", "analysis", "twin"))
    runs = [_read(work, name, f"times-{number}") for number in range(_RUNS)]
    return {key: value for stage in stages for key, value in stage.items()} | {"runs": runs}


def _kept(work: Path, name: str, stage: str, function: Callable[[Row], dict[str, Any]]) -> None:
    row, path = choose("row", name, ROWS), work / f"{name}-{stage}.json"
    if not path.exists():
        print(f"{row.title}: {stage}", file=sys.stderr, flush=True)
        work.mkdir(parents=True, exist_ok=True)
        write_json(path, function(row))


def _read(work: Path, name: str, stage: str) -> dict[str, Any]:
    return json.loads((work / f"{name}-{stage}.json").read_text(encoding="utf-8"))
