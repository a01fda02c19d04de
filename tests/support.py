"""Tiny cohorts, networks and processes for tests of the whole path."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.core import Flag, InputSpec
from sleepjax.data.writer import NightArrays, write_store
from sleepjax.training.runtime import Runtime

ROOT = Path(__file__).parents[1]
VECTORS = InputSpec(feature_names=("a", "b", "c"))
TINY = {"widths": [8], "hidden": 4, "window": 4}
QUIET = Runtime(progress=False)

TINY_TOML = """
[network]
widths = [8]
hidden = 4
window = 4
[method.schedule]
steps = 60
learning_rate = 0.03
validate_every = 20
"""


def nights(people=6, epochs=40, seed=0, prefix="p", shift=0.0):
    """Runs of stages whose features tell them apart. Each night has a gap, a flat epoch and an
    unscored one, and is a little longer than the last."""
    rng = np.random.default_rng(seed)
    centres = 2 * np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, -1, 0], [0, -1, -1]])
    for i in range(people):
        n = epochs + 3 * i
        y = (np.arange(n) // 4 + i) % 5
        x = centres[y] + shift + 0.4 * rng.normal(size=(n, 3))
        flags, index = np.zeros(n, np.uint8), np.arange(n) + 5 * (np.arange(n) >= 25)
        flags[7], y[13] = Flag.FLAT, -1
        name = f"{prefix}{i}"
        yield NightArrays(name=f"{name}a", subject=name, x=x, y=y, flags=flags, epoch_index=index)


def cohort(folder, **options):
    return write_store(folder, nights(**options), VECTORS)


def distinct_steps(plan):
    """Each different step of a plan, with the shapes of its state and a batch."""
    for index in {phase.step: i for i, phase in enumerate(plan.phases)}.values():
        state = example_state(plan, index, abstract=True)
        yield plan.phases[index].step, state, example_batches(plan, index)


def start(*arguments, devices=1, **options):
    """A new Python process with this many virtual CPU devices."""
    env = {**os.environ, "JAX_NUM_CPU_DEVICES": str(devices), "PYTHONPATH": str(ROOT)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=env, **streams, **options)


def finish(process, status=0):
    """The process's output and errors, once it has ended with ``status``."""
    try:
        out, err = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == status, err[-3000:]
    return out, err


def wait_for(condition, process):
    deadline = time.monotonic() + 400
    while not condition():
        assert process.poll() is None, process.communicate()[1][-3000:]
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_same_model(one, other, tolerance=0.0):
    assert one.params.keys() == other.params.keys()
    for name, array in {**one.params, **one.stats}.items():
        found = {**other.params, **other.stats}[name]
        np.testing.assert_allclose(found, array, rtol=tolerance, atol=tolerance, err_msg=name)
