"""The commands. Each keeps what it has measured in a folder, and so resumes."""

import json
import os
import sys
from collections.abc import Callable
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

_WORK = Path("runs/throughput")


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
    least_rounds: int = 3,
    out: Path = RESULTS,
    plot: Path = tables.PLOT,
) -> None:
    """Time sleepjax beside eager and compiled PyTorch. Run it on an idle machine.

    Parameters
    ----------
    rows
        Which of the seven. The tables and the plot are written once all have been timed.
    work
        Holds the measurements and both sides' compiled programs. Empty it to start afresh.
    seconds, least_rounds
        Time each row for at least this long, and this many turns of each contender.
    """
    prepare(rows, work)
    for name in rows:
        _kept(work, name, "times", partial(measure.race, seconds=seconds, rounds=least_rounds))
    if all((work / f"{name}-times.json").exists() for name in ROWS):
        stages = "proof", "analysis", "twin", "times"
        results = {
            name: {k: v for stage in stages for k, v in _read(work, name, stage).items()}
            for name in ROWS
        }
        tables.throughput(results).save(out)
        tables.costs(results).save(out)
        tables.estimate(results).save(out)
        tables.draw(results, plot)


def memory(out: Path = RESULTS) -> None:
    """XLA's analysis of the MSMS step's memory at the paper's batch. Nothing is run."""
    row = ROWS["msms"].changed({"encoder": {"batch_size": 1024}, "subjects": 16})
    tables.memory({setting: measure.memory(row, *setting) for setting in tables.SETTINGS}).save(out)


def _kept(work: Path, name: str, stage: str, function: Callable[[Row], dict[str, Any]]) -> None:
    row, path = choose("row", name, ROWS), work / f"{name}-{stage}.json"
    if not path.exists():
        print(f"{row.title}: {stage}", file=sys.stderr, flush=True)
        work.mkdir(parents=True, exist_ok=True)
        write_json(path, function(row))


def _read(work: Path, name: str, stage: str) -> dict[str, Any]:
    return json.loads((work / f"{name}-{stage}.json").read_text(encoding="utf-8"))
