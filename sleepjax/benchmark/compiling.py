"""The process in which :func:`~sleepjax.benchmark.estimate` loads a compiler and reads its work."""

import dataclasses
import json
import math
import os
import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
from jax.experimental import topologies

from sleepjax.benchmark.estimates import REPLY, StepEstimate
from sleepjax.benchmark.hlo import Launch, read_launches
from sleepjax.benchmark.steps import (
    batch_size,
    chosen_steps,
    loop_program,
    step_flops,
    with_batch_size,
)
from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.benchmark.targets import OFFLINE, TARGETS, Chip, Target, Tpu
from sleepjax.core import InputError, InputSpec, SleepjaxWarning
from sleepjax.core.config import from_dict
from sleepjax.methods.base import Phase
from sleepjax.methods.catalog import method_name
from sleepjax.methods.plan import Plan
from sleepjax.networks.layers.attention import WITHOUT_CUDNN
from sleepjax.networks.layers.platform import TEXTBOOK, tuned_for
from sleepjax.training.devices import DataParallel, Placement, SideBySide
from sleepjax.training.feeding import peak_memory

_DEAREST, _TRIALS, _CLOSE = 8, 5, 1.05
_LAUNCH_S = 2e-6
"""What we assume that even an empty kernel takes on a GPU."""
_TOO_LARGE = re.compile(r"RESOURCE_EXHAUSTED.*?(?:temporaries \(|Used )([\d.]+)([MGT])", re.DOTALL)
_CUDNN = (
    "On a real GPU, long attention in bfloat16 goes to cuDNN's kernel, which cannot be compiled "
    "without one. These figures are for the implementation that stands in for it."
)


@dataclass(frozen=True)
class _Compiled:
    """A step's peak on one device, and its program unless the compiler found it too large."""

    peak_bytes: float
    text: str | None


@dataclass(frozen=True)
class _Step:
    """One phase of a plan, on a target."""

    plan: Plan
    index: int
    target: Target
    textbook: bool
    models_per_device: int = 1

    @property
    def phase(self) -> Phase:
        return self.plan.phases[self.index]

    @cached_property
    def placement(self) -> Placement:
        devices, each = tuple(_absent_devices(self.target)), self.models_per_device
        return SideBySide(devices, each) if each > 1 else DataParallel(devices)

    @property
    def splits_over(self) -> int:
        """The devices that share one model's batch."""
        return 1 if self.models_per_device > 1 else self.target.devices

    def shapes(self, phase: Phase) -> tuple[Any, Any]:
        """Of one model's state, and of batches as large as ``phase`` takes."""

        def batch(name: str, arrays: Any) -> Any:
            size = phase.streams[name].batch_size
            return jax.tree.map(lambda a: _shape(a, (size, *a.shape[1:]), None), arrays)

        batches = {k: batch(k, v) for k, v in example_batches(self.plan, self.index).items()}
        return example_state(self.plan, self.index, abstract=True), batches

    def arguments(self, phase: Phase) -> tuple[Any, ...]:
        """The shapes and places of what the loop gives its program."""
        placement, (state, batches) = self.placement, self.shapes(phase)
        models: tuple[int, ...] = ()
        of_state, of_batch = placement.sharding(), placement.sharding(None, "devices")
        if isinstance(placement, SideBySide):
            models, of_state = placement.shape, placement.sharding("devices")
            of_batch = of_state

        def block(a: Any) -> Any:
            rows = len(a) + -len(a) % self.splits_over
            return _shape(a, (*models, 1, rows, *a.shape[1:]), of_batch)

        state = jax.tree.map(lambda a: _shape(a, (*models, *a.shape), of_state), state)
        return state, (jax.tree.map(block, batches), {}), (None, None, None)

    def compile(self, phase: Phase) -> _Compiled:
        placement, arguments = self.placement, self.arguments(phase)
        with tuned_for(self.target.chip.platform):
            step = loop_program(phase, placement)
        with tuned_for(TEXTBOOK if self.textbook else self.target.chip.platform):
            lowered = step.lower(*arguments)
        try:
            compiled = lowered.compile()
        except jax.errors.JaxRuntimeError as error:
            if not (size := _TOO_LARGE.search(str(error))):
                raise
            needed = float(size[1]) * 1024 ** ("KMGT".index(size[2]) + 1)
            return _Compiled(needed, None)
        return _Compiled(peak_memory(compiled), compiled.as_text())

    def fits(self, compiled: _Compiled) -> bool:
        chip = self.target.chip
        return compiled.text is not None and compiled.peak_bytes <= chip.usable * chip.memory_bytes

    def largest_batch(self, compiled: _Compiled, trials: int) -> tuple[int, bool]:
        """The largest batch that fits, and whether it was among those compiled."""
        chip, size = self.target.chip, batch_size(self.phase)
        unit = math.lcm(self.splits_over, *(s.groups for s in self.phase.streams.values()))
        state = example_state(self.plan, self.index, abstract=True)
        fixed = self.models_per_device * sum(
            a.size * a.dtype.itemsize for a in jax.tree.leaves(state)
        )
        low, high = 0, math.inf
        for left in range(trials, -1, -1):
            low, high = (size, high) if self.fits(compiled) else (low, size)
            # A TPU keeps a small batch on the chip, where the analysis does not count it.
            growing = compiled.peak_bytes - fixed + chip.on_chip_bytes * (chip.platform == "tpu")
            each = growing / size
            guess = (chip.usable * chip.memory_bytes - fixed) / each
            guess = guess if guess * _CLOSE < high else max((low + high) / 2, high / _CLOSE**2)
            size = max(int(guess // unit * unit), 0)
            if not left or size <= low * _CLOSE:
                break
            compiled = self.compile(with_batch_size(self.plan, size).phases[self.index])
        return (low, True) if trials and low else (max(size, low), False)


def _estimate(step: _Step, request: Mapping[str, Any]) -> StepEstimate:
    phase, chip, began = step.phase, step.target.chip, time.perf_counter()
    compiled, precision = step.compile(phase), step.plan.architecture.config.precision
    compile_s, costs = time.perf_counter() - began, {}
    if compiled.text is not None:
        if request["hlo"]:
            swept = f"-{batch_size(phase)}" * (len(request["steps"]["batch_sizes"]) > 1)
            Path(request["hlo"], f"{phase.name}{swept}.txt").write_text(compiled.text, "utf-8")
        flops = step.models_per_device * step_flops(phase, *step.shapes(phase))
        at_peak_s = flops / step.splits_over / chip.peak_flop_per_s[precision]
        costs = _costs(read_launches(compiled.text), chip, at_peak_s)
        step_ms = costs.get("estimated_ms") or costs["floor_ms"]
        costs["pass_s"] = _steps_in_pass(phase, request["epochs"]) * step_ms / 1e3
        if chip.platform == "gpu" and precision == "bfloat16" and WITHOUT_CUDNN in compiled.text:
            costs["notes"] = (_CUDNN,)
    largest, was_compiled = step.largest_batch(compiled, _TRIALS if request["search"] else 0)
    return StepEstimate(
        method=method_name(step.plan.method),
        network=step.plan.architecture.name,
        phase=phase.name,
        precision=precision,
        batch_size=batch_size(phase),
        devices=step.target.devices,
        models_per_device=step.models_per_device,
        compile_s=compile_s,
        peak_memory_mb=compiled.peak_bytes / 1e6,
        capacity_mb=chip.memory_bytes / 1e6,
        fits=step.fits(compiled),
        largest_batch=largest,
        largest_batch_compiled=was_compiled,
        pass_epochs=request["epochs"],
        **costs,
    )


def _costs(launches: Sequence[Launch], chip: Chip, at_peak_s: float) -> dict[str, Any]:
    counts = {
        "launches": sum(launch.trips for launch in launches),
        "collectives": sum(launch.trips for launch in launches if launch.is_collective),
    }
    if chip.platform == "gpu":
        # Inside a loop an operation may touch only a slice of its arrays, so those are left out.
        arrays = (size for launch in launches if launch.trips == 1 for size in launch.traffic)
        moved = sum(size for size in arrays if size > chip.on_chip_bytes)
        limits = at_peak_s, moved / chip.bytes_per_s, counts["launches"] * _LAUNCH_S
        return {**counts, "floor_ms": 1e3 * max(limits)}
    times: Counter[tuple[str, str]] = Counter()
    trips, uncosted = times.copy(), 0.0
    for launch in launches:
        ms = 1e3 * launch.seconds(chip.clock_hz, chip.bytes_per_s)
        part = launch.layer, "backward" if launch.is_backward else "forward"
        times[part] += ms  # type: ignore[assignment]
        trips[part] += launch.trips
        uncosted += ms * (launch.cycles is None)
    dearest = tuple(
        {"layer": part[0], "direction": part[1], "launches": trips[part], "estimated_ms": ms}
        for part, ms in times.most_common(_DEAREST)
    )
    total = times.total()
    times_ms = {"estimated_ms": total, "uncosted_ms": uncosted, "dearest": dearest}
    return {**counts, **times_ms, "peak_share": 1e3 * at_peak_s / total}


def _steps_in_pass(phase: Phase, epochs: int) -> int:
    """A pass predicts each epoch once, and ends with the first of the streams that pace it."""
    pacing = [s for s in phase.streams.values() if s.paces] or phase.streams.values()
    return math.ceil(
        epochs / max(s.batch_size * len(s.positions or range(s.length)) for s in pacing)
    )


def _shape(like: Any, shape: tuple[int, ...], sharding: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, like.dtype, sharding=sharding)


def _absent_devices(target: Target) -> Sequence[Any]:
    assert OFFLINE.items() <= os.environ.items(), "A compiler may be loaded only offline."
    chip = target.chip
    jax.devices()  # Registers the plug-ins.
    if isinstance(chip, Tpu):
        topology = topologies.get_topology_desc(chip.topology, "tpu")
    else:
        options = {"target_config": chip.description(), "topology": f"1x1x{target.devices}"}
        topology = topologies.get_topology_desc("host", "cuda", **options)
    return topology.devices[: target.devices]


def _reply(kind: str, content: Any) -> None:
    print(f"\n{REPLY}{json.dumps({'kind': kind, 'content': content})}", flush=True)


def _show_warning(message: Any, category: type[Warning], *_: Any) -> None:
    if issubclass(category, SleepjaxWarning):
        _reply("warning", str(message))


def main(request: Mapping[str, Any]) -> None:
    """Reply with each step's estimate, or with why there is none."""
    warnings.showwarning = _show_warning  # type: ignore[assignment]
    spec = request["steps"]["spec"]
    try:
        options = {**request["steps"], "spec": spec and from_dict(InputSpec, spec)}
        for plan, index in chosen_steps(**options):
            target, each = TARGETS[request["target"]], request["models_per_device"]
            step = _Step(plan, index, target, request["textbook"], each)
            _reply("step", dataclasses.asdict(_estimate(step, request)))
    except (InputError, OSError) as error:
        _reply("mistake", str(error))
    except jax.errors.JaxRuntimeError as error:
        _reply("failure", f"XLA cannot compile this for {request['target']}: {str(error)[:400]}")


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
