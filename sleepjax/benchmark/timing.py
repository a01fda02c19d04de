"""Timing compiled steps against what the machine can do."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.compilation_cache import compilation_cache

from sleepjax.benchmark.choices import choices
from sleepjax.benchmark.results import Results
from sleepjax.benchmark.steps import batch_size, chosen_steps, loop_inputs, loop_program, step_flops
from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.core import InputSpec
from sleepjax.methods.base import Method
from sleepjax.methods.catalog import method_name
from sleepjax.methods.plan import Plan
from sleepjax.training.devices import DataParallel, chosen_devices
from sleepjax.training.feeding import peak_memory
from sleepjax.training.hosts import gather
from sleepjax.training.runtime import Runtime
from sleepjax.training.streams import epochs_per_step


@dataclass(frozen=True, kw_only=True)
class StepTiming:
    """One compiled step, on noise that is already on the devices.

    Attributes
    ----------
    method, network, phase : str
        The names of what was timed.
    batch_size, devices : int
        Windows in a step over all devices, and how many devices shared them.
    compile_s, step_s : float
        Seconds to trace and compile, and for a step: the best of three timings.
    epochs_per_s : float
        Epochs drawn from the store; one with two views counts once.
    gflop_per_s : float
        In matrix products and convolutions as they are defined, over all devices.
    roof_share : float
        The same, as a share of the peak FLOP/s that these devices reach on large products.
    peak_memory_mb : float
        Arguments, results and temporaries on one device, by XLA's analysis.
    precision : {"float32", "bfloat16"}
        The type of the activations; bfloat16 is mixed precision.
    """

    method: str
    network: str
    phase: str
    batch_size: int
    devices: int
    compile_s: float
    step_s: float
    epochs_per_s: float
    gflop_per_s: float
    roof_share: float
    peak_memory_mb: float
    precision: str = "float32"


def benchmark(
    method: str | type[Method] | Method | None = None,
    network: str | None = None,
    preset: str | None = None,
    *,
    spec: InputSpec | None = None,
    config: str | Path | Mapping[str, Any] | None = None,
    precision: str | None = None,
    batch_sizes: Sequence[int] = (),
    phases: Sequence[str] = (),
    devices: Sequence[int] = (),
    seconds: float = 1.0,
) -> Results[StepTiming]:
    """Time each distinct step of a method.

    Parameters
    ----------
    method, network, preset : str, optional
        As for :func:`sleepjax.train`. By default the config's, or else MSMS on SleePyCo at preset
        ``small``.
    spec : InputSpec
        One channel at 100 Hz by default, or 19 features for the ``features`` network.
    config : mapping or path of a TOML file
        Changes to the preset, under ``network`` and ``method``.
    precision : {"float32", "bfloat16"}
        The type of the activations, in place of the config's.
    batch_sizes, devices : sequence of int
        Sweep over these; by default the method's own batches, on all devices.
    phases : sequence of str
        Only the phases of these names.
    seconds : float
        Least time to spend on each step.

    Returns
    -------
    Results of StepTiming
        One for each batch size, phase and number of devices, timed as it is asked for.
    """
    options: dict[str, Any] = {
        "spec": spec,
        **choices(config, method=method, network=network, preset=preset),
        "precision": precision,
        "phases": phases,
    }
    timings = (
        time_step(plan, index, count, seconds)
        for plan, index in chosen_steps(batch_sizes=batch_sizes, **options)
        for count in devices or [len(jax.devices())]
    )
    return Results(timings, "Steps timed on this machine")


def time_step(plan: Plan, index: int, devices: int = 1, seconds: float = 1.0) -> StepTiming:
    """Compile phase ``index`` as the loop does, and take the best of three timings."""
    phase = plan.phases[index]
    placement = DataParallel(chosen_devices(Runtime(devices=devices)))
    state, batches = placement.put([example_state(plan, index)]), example_batches(plan, index)
    inputs = loop_inputs(placement, batches)
    with _without_cache():
        began = time.perf_counter()
        compiled = loop_program(phase, placement).lower(state, *inputs).compile()
        compile_s = time.perf_counter() - began
    flops = step_flops(phase, state, batches)

    def advance() -> Any:
        nonlocal state
        state, metrics = compiled(state, *inputs)
        return metrics

    step_s = _best_time(advance, seconds)
    rate = flops / step_s / 1e9
    return StepTiming(
        method=method_name(plan.method),
        network=plan.architecture.name,
        phase=phase.name,
        batch_size=batch_size(phase),
        devices=len(placement.devices),
        compile_s=compile_s,
        step_s=step_s,
        epochs_per_s=epochs_per_step(phase) / step_s,
        gflop_per_s=rate,
        roof_share=rate / measure_roof(len(placement.devices), plan.architecture.config.precision),
        peak_memory_mb=peak_memory(compiled) / 1e6,
        precision=plan.architecture.config.precision,
    )


@lru_cache
def measure_roof(devices: int = 1, precision: str = "float32") -> float:
    """Peak FLOP/s, in GFLOP/s: large matrix products, one on each of ``devices`` at once."""
    placement = DataParallel(chosen_devices(Runtime(devices=devices)))
    size = 1536 if jax.default_backend() == "cpu" else 8192
    fill = jax.jit(
        lambda: jax.random.normal(jax.random.key(0), (devices * size, size), precision),
        out_shardings=placement.sharding("devices"),
    )
    left = fill()
    right = jax.jit(lambda a: a[:size], out_shardings=placement.sharding())(left)
    product = jax.jit(jnp.matmul)
    return devices * 2 * size**3 / _best_time(lambda: product(left, right), 0.6) / 1e9


def _best_time(function: Callable[[], Any], seconds: float) -> float:
    def mean_of(count: int) -> float:
        began = time.perf_counter()
        for _ in range(count):
            result = function()
        jax.block_until_ready(result)
        return (time.perf_counter() - began) / count

    mean_of(1)
    count = max(round(seconds / 3 / gather(mean_of(1))[0]), 1)
    return min(mean_of(count) for _ in range(3))


@contextlib.contextmanager
def _without_cache() -> Iterator[None]:
    """Compile for real, whatever the persistent cache holds."""
    enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", enabled)
        compilation_cache.reset_cache()
