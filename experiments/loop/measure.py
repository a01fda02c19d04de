"""The loop against the bare step, on two sizes of store."""

import multiprocessing
import os
import re
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np

from experiments.common.tables import Table
from sleepjax.benchmark.steps import loop_inputs, loop_program
from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.core import InputSpec
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.data import Batches, NightArrays, Sampling, Store, pipeline, write_store
from sleepjax.methods import Plan, make_method, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.training import Job, Runtime, fit
from sleepjax.training.devices import DataParallel

WAVEFORMS = InputSpec(sfreq=100, ch_names=("EEG",))
_EPOCHS_A_NIGHT, _RUNS, _TURNS = 1000, 3, 5
_CASES = {
    "`msms` on `sleepyco`": ("msms", "sleepyco", WAVEFORMS, 10),
    "`erm` on `features`": (
        "erm",
        "features",
        InputSpec(feature_names=tuple("abcdefghijklmnopqrs")),
        400,
    ),
}


def cpu(nights: int = 10, scratch: Path | None = None) -> None:
    """Time the loop on stores of NIGHTS and of ten times as many, each in a new process."""
    os.environ["SLEEPJAX_CACHE"] = ""  # Every process compiles, so their memory is comparable.
    rows = []
    for name, (_, _, spec, _) in _CASES.items():
        for count in (nights, 10 * nights):
            with (
                tempfile.TemporaryDirectory(dir=scratch) as folder,
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
            ):
                write_noise(Path(folder), spec, count)
                rows.append([name, count, *pool.submit(_measure, name, folder).result()])
    columns = ["Bare step, ms", "In the loop, ms", "Throughput kept", "Grain, epochs/s", "Own MB"]
    formats = dict(zip(columns, [".2f", ".2f", ".0%", ",.0f", ",.0f"], strict=True))
    Table(name="loop", columns=["Step", "Nights", *columns], rows=rows, formats=formats).save()


def write_noise(folder: Path, spec: InputSpec, nights: int) -> Store:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((_EPOCHS_A_NIGHT, *spec.shape), np.float32)
    y = rng.integers(5, size=_EPOCHS_A_NIGHT)
    arrays = (NightArrays(name=f"n{i}", subject=f"p{i}", x=x, y=y) for i in range(nights))
    return write_store(folder, arrays, spec)


class TimedLog(list[dict[str, float]]):
    """A job's log that notes when each record came, so that all between two of them is timed."""

    clock = staticmethod(time.perf_counter)

    def append(self, record: dict[str, float]) -> None:
        super().append({**record, "time": self.clock()})

    def step_s(self) -> float:
        return (self[-1]["time"] - self[0]["time"]) / (self[-1]["step"] - self[0]["step"])


def _measure(name: str, folder: str) -> list[float]:
    keep_freed_memory()
    method, network, spec, steps = _CASES[name]
    store, architecture = Store.open(folder), Architecture.named(network, spec, "small")
    whole = make_plan(make_method(method, architecture), architecture)
    plan, every = Plan(whole.method, architecture, whole.phases[:1]), min(steps, 50)

    def turn() -> tuple[float, float]:
        log = TimedLog()
        job = Job(data={"train": store}, state=plan.start(), log=log)
        fit(plan, [job], Runtime(progress=False, log_every=every), every + steps)
        return _bare_step(plan, steps), log.step_s()

    runs = [np.mean([turn() for _ in range(_TURNS)], 0) for _ in range(_RUNS)]
    status = Path("/proc/self/status").read_text()
    own_kb = int(re.findall(r"RssAnon:\s*(\d+)", status)[0])
    kept = statistics.median(bare / looped for bare, looped in runs)
    return [*(1e3 * np.median(runs, 0)).tolist(), float(kept), _grain(store), own_kb / 1e3]


def _bare_step(plan: Plan, steps: int) -> float:
    placement = DataParallel(tuple(jax.devices()))
    state = placement.put([example_state(plan, 0)])
    inputs = loop_inputs(placement, example_batches(plan, 0))
    step = loop_program(plan.phases[0], placement).lower(state, *inputs).compile()
    state, _ = jax.block_until_ready(step(state, *inputs))
    began = time.perf_counter()
    for _ in range(steps):
        state, _ = step(state, *inputs)
    jax.block_until_ready(state)
    return (time.perf_counter() - began) / steps


def _grain(store: Store) -> float:
    """Shuffled lone epochs a second, over a second pass of at least 400 batches."""
    source = Batches(store, Sampling(batch_size=128))
    for _ in range(2):
        began, steps = time.perf_counter(), max(source.steps_per_pass, 400)
        count = sum(len(batch["epochs"]["x"]) for batch in pipeline({"epochs": source}, 0, steps))
    return count / (time.perf_counter() - began)
