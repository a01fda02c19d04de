"""The steps that a benchmark covers, and what is known of one on any device."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax

from sleepjax.benchmark.flops import count_flops
from sleepjax.core import InputSpec
from sleepjax.core.config import to_dict
from sleepjax.core.errors import choose, require
from sleepjax.core.stages import stage_merger
from sleepjax.methods.base import Method, Phase
from sleepjax.methods.catalog import make_method, method_name
from sleepjax.methods.plan import Plan, make_plan
from sleepjax.methods.state import Batches, State
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.platform import TEXTBOOK, tuned_for
from sleepjax.networks.schedule import Schedule
from sleepjax.training.devices import Placement
from sleepjax.training.feeding import Layout
from sleepjax.training.loop import compile_steps
from sleepjax.training.options import read_options

_N_FEATURES = 19


def chosen_steps(
    method: str | type[Method] | Method,
    network: str,
    preset: str,
    *,
    spec: InputSpec | None,
    config: Mapping[str, Any] | None,
    precision: str | None,
    batch_sizes: Sequence[int],
    phases: Sequence[str],
) -> Iterator[tuple[Plan, int]]:
    """For each batch size, the plan and the index of each phase with a step of its own."""
    features = InputSpec(feature_names=tuple(map(str, range(_N_FEATURES))))
    spec = spec or (features if network == "features" else InputSpec(sfreq=100, ch_names=("EEG",)))
    options = read_options(config, precision, method=method, network=network, preset=preset)
    names = stage_merger(spec.class_names, options.classes, "The input").names
    spec = dataclasses.replace(spec, class_names=names)
    architecture = Architecture.named(network, spec, preset, options.network)
    plan = make_plan(make_method(method, architecture, preset, options.method), architecture)
    require(plan.phases, f"{method_name(plan.method)} has no compiled step to time.")
    by_name = {phase.name: i for i, phase in enumerate(plan.phases)}
    indices = [choose("phase", name, by_name) for name in phases]
    indices = indices or list({phase.step: i for i, phase in enumerate(plan.phases)}.values())
    for variant in [with_batch_size(plan, size) for size in batch_sizes] or [plan]:
        yield from ((variant, index) for index in indices)


def resolved(plan: Plan, preset: str) -> dict[str, Any]:
    """A config that gives ``plan``, whatever the presets are."""
    network = plan.architecture
    return {
        "preset": preset,
        "classes": network.spec.n_classes,
        "method": {"name": method_name(plan.method), **to_dict(plan.method)},
        "network": {"name": network.name, **to_dict(network.config)},
    }


def with_batch_size(plan: Plan, size: int) -> Plan:
    """``plan`` with ``size`` windows a step in every phase."""
    changes: dict[str, Any] = {
        name: dataclasses.replace(value, batch_size=size)
        for name, value in vars(plan.method).items()
        if isinstance(value, Schedule)
    }
    return make_plan(dataclasses.replace(plan.method, **changes), plan.architecture)


def batch_size(phase: Phase) -> int:
    """The windows in the largest of a phase's batches, over all devices."""
    return max(stream.batch_size for stream in phase.streams.values())


def step_flops(phase: Phase, state: State, batches: Batches) -> float:
    """The arithmetic of the reference implementations, which is the same on any device."""
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), (state, batches))
    with tuned_for(TEXTBOOK):
        return count_flops(jax.make_jaxpr(phase.step)(*shapes))


def loop_program(phase: Phase, placement: Placement) -> Any:
    """The loop's program for one step a dispatch. It takes a state, then :func:`loop_inputs`."""
    return compile_steps(phase.step, Layout.of_whole_batches(phase.streams), placement)


def loop_inputs(placement: Placement, batches: Batches) -> tuple[Any, Any]:
    """``batches`` on the devices, for each model, as a block of one step."""
    block = jax.tree.map(lambda array: array[None, placement.rows(len(array))], batches)
    return (placement.put_batches([block]), {}), (None, None, None)
