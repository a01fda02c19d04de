"""The two ways to put a step on devices: one model over all, or one model on each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, SingleDeviceSharding

from sleepjax.core.errors import require, warn
from sleepjax.core.machine import Machine
from sleepjax.inference.compiler import jit
from sleepjax.methods.base import Stream
from sleepjax.methods.state import Batches, Metrics, State
from sleepjax.training.runtime import Runtime

Step = Callable[[State, Batches], tuple[State, Metrics]]


@dataclass(frozen=True)
class Sharded:
    """One model, copied to each device, with each batch split between them.

    Under ``jit`` the step is one program on the whole batch, so batch norm, contrastive
    negatives and kernels do not depend on the number of devices. The streams named in ``copied``
    go whole to each.
    """

    devices: tuple[Any, ...]
    copied: frozenset[str] = frozenset()

    @classmethod
    def for_streams(cls, devices: Sequence[Any], streams: Mapping[str, Stream]) -> "Sharded":
        """On as many of ``devices`` as divide every split batch evenly."""
        copied = frozenset(name for name, stream in streams.items() if stream.copied)
        sizes = sorted({stream.batch_size for stream in streams.values() if not stream.copied})
        count = max(n for n in range(1, len(devices) + 1) if not any(s % n for s in sizes))
        if count < len(devices):
            cause = f"Batches of {sizes} windows do not split over {len(devices)} devices."
            remedy = f"Set batch_size to a multiple of {len(devices)}."
            require(jax.process_count() == 1, f"{cause} {remedy}")
            warn(f"{cause} Using {count} of them. {remedy}")
        return cls(tuple(devices[:count]), copied)

    @cached_property
    def whole(self) -> Sharding:
        return _sharding(self.devices, PartitionSpec())

    @cached_property
    def split(self) -> Sharding:
        return _sharding(self.devices, PartitionSpec("devices"))

    def of_stream(self, name: str) -> Sharding:
        return self.whole if name in self.copied else self.split

    def compile(self, step: Step) -> Any:
        return _sharded(step, self.whole, None if self.copied else self.split)

    def put_states(self, states: Sequence[State]) -> State:
        return _put(jax.tree.map(np.array, states[0]), self.whole)

    def put_batches(self, batches: Sequence[Batches]) -> Batches:
        return {name: _put(batch, self.of_stream(name)) for name, batch in batches[0].items()}

    def get(self, tree: Any) -> list[Any]:
        return [to_host(tree)]


@dataclass(frozen=True)
class SideBySide:
    """One model on each device, under ``jax.pmap``. Spare devices repeat the last model."""

    devices: tuple[Any, ...]

    def compile(self, step: Step) -> Any:
        return _mapped(step, self.devices)

    def put_states(self, trees: Sequence[Any]) -> Any:
        padded = [*trees, *[trees[-1]] * (len(self.devices) - len(trees))]
        stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *padded)
        return jax.device_put(stacked, _sharding(self.devices, PartitionSpec("devices")))

    put_batches = put_states

    def get(self, tree: Any) -> list[Any]:
        stacked = jax.device_get(tree)
        return [
            jax.tree.map(lambda array, i=i: np.array(array[i]), stacked)
            for i in range(len(self.devices))
        ]


Placement = Sharded | SideBySide


def chosen_devices(runtime: Runtime) -> tuple[Any, ...]:
    devices = jax.devices()
    count = runtime.devices or len(devices)
    require(count <= len(devices), f"Asked for {count} devices, but JAX finds {len(devices)}.")
    require(
        count == len(devices) or jax.process_count() == 1,
        "A run on several hosts uses all their devices. Leave out --devices.",
    )
    return tuple(devices[:count])


def find_machine(runtime: Runtime) -> Machine:
    devices = chosen_devices(runtime)
    return Machine(devices[0].platform, devices[0].device_kind, len(devices))


def models_at_once(runtime: Runtime, n_models: int) -> int:
    """How many of ``n_models`` run side by side; 1 means that each is sharded in its turn."""
    count, one_host = len(chosen_devices(runtime)), jax.process_count() == 1
    if runtime.parallel == "auto":
        return count if one_host and n_models >= count else 1
    require(
        one_host or runtime.parallel == "batch",
        "Models run side by side only on one host. Give each host its own --fold instead.",
    )
    return count if runtime.parallel == "models" else 1


def to_host(tree: Any) -> Any:
    """A copy in NumPy arrays, which outlives donation."""
    return jax.tree.map(np.array, jax.device_get(tree))


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run ``function``, compiled, on one local device, from and to the host."""
    return to_host(compiled(function)(*jax.device_put(arguments)))


@lru_cache(128)
def compiled(function: Callable[..., Any]) -> Any:
    return jit(function)


@lru_cache(64)
def _sharded(step: Step, whole: Sharding, split: Sharding | None) -> Any:
    """With no ``split``, each batch stays as it was put."""
    return jit(_steady(step), in_shardings=(whole, split), out_shardings=whole, donate_argnums=0)


@lru_cache(64)
def _mapped(step: Step, devices: tuple[Any, ...]) -> Any:
    return jax.pmap(_steady(step), "devices", devices=devices, donate_argnums=0)


def _steady(step: Step) -> Step:
    """``step`` with its state's types held fixed: a weakly typed result would compile it twice."""

    def steady_step(state: State, batches: Batches) -> tuple[State, Metrics]:
        new, metrics = step(state, batches)
        keep = jax.tree.map(lambda a, old: jax.lax.convert_element_type(a, old.dtype), new, state)
        return keep, metrics

    return steady_step


@lru_cache(32)
def _sharding(devices: tuple[Any, ...], spec: PartitionSpec) -> Sharding:
    if len(devices) == 1:
        return SingleDeviceSharding(devices[0])
    return NamedSharding(Mesh(np.array(devices), ("devices",)), spec)


def _put(tree: Any, sharding: Sharding) -> Any:
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)
    return jax.tree.map(lambda a: jax.make_array_from_process_local_data(sharding, a), tree)
