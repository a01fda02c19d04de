"""The host's own work for a step, with the store on the device and many steps a dispatch."""

import dataclasses
import statistics
import tempfile
import threading
import time
from pathlib import Path

import jax.numpy as jnp

from experiments.common.tables import Table
from experiments.loop.measure import WAVEFORMS, TimedLog, write_noise
from sleepjax.data import Store
from sleepjax.methods import Plan, State, make_method, make_plan
from sleepjax.methods.state import Batches, Metrics
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.schedule import Schedule
from sleepjax.training import Job, Runtime, fit

_STEPS, _RUNS, _METRICS = 2000, 3, ("loss", "source", "pseudo", "adversarial", "discriminator")
_CASES = {
    "`ada-pseudo` on `seqsleepnet`, `paper`": ("ada-pseudo", "seqsleepnet", "paper", -1),
    "`adast` on `adast`, `paper`": ("adast", "adast", "paper", 0),
    "`ada-pseudo`, `small`: resampled classes": ("ada-pseudo", "seqsleepnet", "small", -1),
    "`msms`, `small`: equal runs of 8 people": ("msms", "sleepyco", "small", 0),
}


class _BusyLog(TimedLog):
    """Its clock is the processor time of Python's threads, since XLA's stand for the device."""

    @staticmethod
    def clock() -> float:
        clocks = (time.pthread_getcpuclockid(t.ident or 0) for t in threading.enumerate())
        return sum(map(time.clock_gettime, clocks))


def host(nights: int = 40, scratch: Path | None = None) -> None:
    """Time the loop around a step that does nothing, for one model and for twenty."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        store, rows = write_noise(Path(folder), WAVEFORMS, nights), []
        for name, case in _CASES.items():
            plan = _idle_plan(*case)
            runs = [[_step_s(plan, store, models) for _ in range(_RUNS)] for models in (1, 20)]
            rows.append([name, *(1e3 * statistics.median(times) for times in runs)])
    columns = ["One model, ms", "20 models, ms"]
    formats = dict.fromkeys(columns, ".3f")
    Table(name="loop-host", columns=["Batches of", *columns], rows=rows, formats=formats).save()


def _idle_plan(method: str, network: str, preset: str, index: int) -> Plan:
    """A phase's own state and streams, around a step that only reads its windows' indices."""

    def step(state: State, batches: Batches) -> tuple[State, Metrics]:
        value = sum(jnp.float32(batch["epoch"][0, 0]) for batch in batches.values())
        return state.advance(), dict.fromkeys(_METRICS, jnp.asarray(value))

    architecture = Architecture.named(network, WAVEFORMS, preset)
    plan = make_plan(make_method(method, architecture, preset), architecture)
    phase = dataclasses.replace(plan.phases[index], step=step, schedule=Schedule(steps=_STEPS))
    return dataclasses.replace(plan, phases=(phase,))


def _step_s(plan: Plan, store: Store, models: int) -> float:
    runtime = Runtime(
        devices=1,
        models_per_device=models,
        store_on_device=True,
        steps_per_dispatch=50,
        progress=False,
    )
    with tempfile.TemporaryDirectory() as out:
        log, jobs, state = _BusyLog(), [], plan.start()
        for i in range(models):
            people = store.select(set(store.subjects) - set(store.subjects[i::20]))
            data = {"train": people, "target": people.unlabelled()}
            own = log if i == 0 else []
            jobs.append(Job(data=data, state=state, seed=i, folder=Path(out, str(i)), log=own))
        fit(plan, jobs, runtime)
    return log.step_s()
