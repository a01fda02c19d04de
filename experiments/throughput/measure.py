"""Proving, compiling and timing one row."""

import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from experiments.throughput.rows import Contender, Row, StagingRow
from sleepjax.benchmark.flops import count_flops
from sleepjax.benchmark.timing import measure_roof
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.training.feeding import peak_memory

# The second loss follows an update, and Adam's first update magnifies rounding in small gradients.
_TOLERANCES = 1e-4, 5e-3
_PAUSE_S = 0.05
"""Lets one framework's threads stop spinning before the other's turn."""


def prove(row: Row) -> dict[str, Any]:
    """Check that twin and original agree from the same weights, before and after an update."""
    row = row.without_chance()
    ours, errors = row.ours(), []
    twins = [row.theirs(peer) for peer in row.peers if peer.startswith("eager")]
    for tolerance in _TOLERANCES[: 1 if isinstance(row, StagingRow) else 2]:
        a, b = ours(), np.array([twin() for twin in twins])
        errors.append(float(np.abs(a - b).max() / np.abs(b).max()))
        if not errors[-1] <= tolerance:
            raise AssertionError(f"{row.title}: sleepjax gives {a}, but its twins give {b}.")
    return {"relative_errors": errors}


def analyze(row: Row) -> dict[str, Any]:
    """Our step's compile time and memory here, and its arithmetic as the textbook counts it."""
    compiled, compile_s = _processor_time(lambda: row.traced().lower().compile())
    with tuned_for("textbook"):
        jaxpr = row.traced().jaxpr
    return {
        "compile_s": compile_s,
        "peak_bytes": peak_memory(compiled),
        "flops": count_flops(jaxpr),
    }


def compile_twin(row: Row) -> dict[str, Any]:
    """The cost of a compiled twin's first step, which fills PyTorch's cache."""
    twins = (row.brief().theirs(peer) for peer in row.peers if peer.startswith("compiled"))
    return {"twin_compile_s": min(_processor_time(twin)[1] for twin in twins)}


def race(row: Row, seconds: float) -> dict[str, Any]:
    """Time the contenders in turn, round after round, and the roof before and after."""
    contenders, roofs = _contenders(row), [measure_roof.__wrapped__()]
    for warm_up in (contenders if row.brief() is row else _contenders(row.brief())).values():
        warm_up()
        warm_up()
    times: dict[str, list[float]] = {name: [] for name in contenders}
    end = time.perf_counter() + seconds
    while not times["sleepjax"] or time.perf_counter() < end:
        for name, contender in contenders.items():
            time.sleep(_PAUSE_S)
            began = time.perf_counter()
            result = contender()
            times[name].append(time.perf_counter() - began)
            if not np.isfinite(result).all():
                raise AssertionError(f"{row.title}: {name} gives {result}.")
    return {"times": times, "roof": max(*roofs, measure_roof.__wrapped__())}


def _contenders(row: Row) -> Mapping[str, Contender]:
    return {"sleepjax": row.ours(), **{peer: row.theirs(peer) for peer in row.peers}}


def _processor_time(function: Callable[[], Any]) -> tuple[Any, float]:
    """A result, and the seconds that all threads and finished child processes spent on it."""
    began = sum(os.times()[:4])
    return function(), sum(os.times()[:4]) - began
