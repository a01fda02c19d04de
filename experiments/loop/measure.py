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
from sleepjax.core import InputSpec
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.data import Batches, NightArrays, Sampling, Store, pipeline, write_store
from sleepjax.methods import Plan, make_method, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.training import Job, Runtime, fit
from sleepjax.training.feeding import epochs_per_step
from sleepjax.training.placement import Sharded
from sleepjax.training.synthetic import example_batches, example_state

_EPOCHS_A_NIGHT, _ROUNDS = 1000, 3
_CASES = {
    "`msms` on `sleepyco`": ("msms", "sleepyco", InputSpec(sfreq=100, ch_names=("EEG",)), 20),
    "`erm` on `features`": (
        "erm",
        "features",
        InputSpec(feature_names=tuple("abcdefghijklmnopqrs")),
        400,
    ),
}


def main(nights: int = 10, scratch: Path | None = None) -> None:
    """Time the loop on stores of NIGHTS and of ten times as many, each in a new process."""
    os.environ["SLEEPJAX_CACHE"] = ""  # Every process compiles, so their memory is comparable.
    rows = []
    for name, (_, _, spec, _) in _CASES.items():
        for count in (nights, 10 * nights):
            with (
                tempfile.TemporaryDirectory(dir=scratch) as folder,
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
            ):
                _write(Path(folder), spec, count)
                rows.append([name, count, *pool.submit(_measure, name, folder).result()])
    columns = ["Bare step, ms", "In the loop, ms", "Throughput kept", "Grain, epochs/s", "Own MB"]
    formats = dict(zip(columns, [".2f", ".2f", ".0%", ",.0f", ",.0f"], strict=True))
    Table(name="loop", columns=["Step", "Nights", *columns], rows=rows, formats=formats).save()


def _write(folder: Path, spec: InputSpec, nights: int) -> None:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((_EPOCHS_A_NIGHT, *spec.shape), np.float32)
    y = rng.integers(5, size=_EPOCHS_A_NIGHT)
    arrays = (NightArrays(name=f"n{i}", subject=f"p{i}", x=x, y=y) for i in range(nights))
    write_store(folder, arrays, spec)


def _measure(name: str, folder: str) -> list[float]:
    keep_freed_memory()
    method, network, spec, steps = _CASES[name]
    store, architecture = Store.open(folder), Architecture.named(network, spec, "small")
    whole = make_plan(make_method(method, architecture), architecture)
    plan, bare, looped = Plan(whole.method, architecture, whole.phases[:1]), [], []
    for _ in range(_ROUNDS):
        job = Job(data={"train": store}, state=plan.start())
        fit(plan, [job], Runtime(progress=False, log_every=min(steps, 50)), steps)
        rates = [record["epochs_per_s"] for record in job.log]
        looped.append(epochs_per_step(plan.phases[0]) / statistics.harmonic_mean(rates))
        bare.append(_bare_step(plan, steps))
    status = Path("/proc/self/status").read_text()
    own_kb = int(re.findall(r"RssAnon:\s*(\d+)", status)[0])
    alone, fed = min(bare), min(looped)
    return [1e3 * alone, 1e3 * fed, alone / fed, _grain(store), own_kb / 1e3]


def _bare_step(plan: Plan, steps: int) -> float:
    placement = Sharded(tuple(jax.devices()))
    step = placement.compile(plan.phases[0].step)
    batches = placement.put_batches([example_batches(plan, 0)])
    state, _ = jax.block_until_ready(step(placement.put_states([example_state(plan, 0)]), batches))
    began = time.perf_counter()
    for _ in range(steps):
        state, _ = step(state, batches)
    jax.block_until_ready(state)
    return (time.perf_counter() - began) / steps


def _grain(store: Store) -> float:
    """Shuffled lone epochs a second, over a second pass of at least 400 batches."""
    source = Batches(store, Sampling(batch_size=128))
    for _ in range(2):
        began, steps = time.perf_counter(), max(source.steps_per_pass, 400)
        count = sum(len(batch["epochs"]["x"]) for batch in pipeline({"epochs": source}, 0, steps))
    return count / (time.perf_counter() - began)
