"""Proving, compiling and timing one row."""

import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from experiments.throughput.rows import Contender, Row, StagingRow
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.training.bench import measure_roof, peak_memory
from sleepjax.training.flops import count_bytes, count_flops

# The second loss follows an update, and Adam's first update magnifies rounding in small gradients.
_TOLERANCES = 1e-4, 5e-3
_PAUSE_S = 0.05
"""Lets one framework's threads stop spinning before the other's turn."""


def prove(row: Row) -> dict[str, Any]:
    """Check that twin and original agree from the same weights, before and after an update."""
    row = row.without_chance()
    ours, theirs, errors = row.ours(), row.theirs(compiled=False), []
    for tolerance in _TOLERANCES[: 1 if isinstance(row, StagingRow) else 2]:
        a, b = ours(), theirs()
        errors.append(float(np.abs(a - b).max() / np.abs(b).max()))
        if not errors[-1] <= tolerance:
            raise AssertionError(f"{row.title}: sleepjax gives {a}, but its twin gives {b}.")
    return {"relative_errors": errors}


def analyze(row: Row) -> dict[str, Any]:
    """Our step's compile time and memory here, and its work as an accelerator would do it."""
    compiled, compile_s = _processor_time(lambda: row.traced().lower().compile())
    with tuned_for("tpu"):
        jaxpr = row.traced().jaxpr
    return {
        "compile_s": compile_s,
        "peak_bytes": peak_memory(compiled),
        "flops": count_flops(jaxpr),
        "bytes": count_bytes(jaxpr),
    }


def memory(row: Row, forms: str, precision: str, rematerialize: bool) -> int:
    """Peak bytes of our step, with the layers' forms for a platform, as compiled for this one."""
    # Rematerialisation rests on barriers, which the CPU back end would drop too early.
    options = {} if forms == "cpu" else {"xla_disable_hlo_passes": "cse_barrier_expander"}
    with tuned_for(forms):
        changed = row.changed({}, precision=precision, rematerialize=rematerialize)
        return peak_memory(changed.traced().lower().compile(options))


def compile_twin(row: Row) -> dict[str, Any]:
    """The cost of the compiled twin's first step, which fills PyTorch's cache."""
    return {"twin_compile_s": _processor_time(row.brief().theirs(compiled=True))[1]}


def race(row: Row, seconds: float, rounds: int) -> dict[str, Any]:
    """Time the three contenders in turn, round after round, and the roof before and after."""
    contenders, roofs = _contenders(row), [measure_roof.__wrapped__()]
    for warm_up in (contenders if row.brief() is row else _contenders(row.brief())).values():
        warm_up()
        warm_up()
    times: dict[str, list[float]] = {name: [] for name in contenders}
    end = time.perf_counter() + seconds
    while len(times["sleepjax"]) < rounds or time.perf_counter() < end:
        for name, contender in contenders.items():
            time.sleep(_PAUSE_S)
            began = time.perf_counter()
            result = contender()
            times[name].append(time.perf_counter() - began)
            if not np.isfinite(result).all():
                raise AssertionError(f"{row.title}: {name} gives {result}.")
    return {"times": times, "roof": max(*roofs, measure_roof.__wrapped__())}


def _contenders(row: Row) -> Mapping[str, Contender]:
    return {"sleepjax": row.ours(), "eager": row.theirs(False), "compiled": row.theirs(True)}


def _processor_time(function: Callable[[], Any]) -> tuple[Any, float]:
    """A result, and the seconds that all threads and finished child processes spent on it."""
    began = sum(os.times()[:4])
    return function(), sum(os.times()[:4]) - began
