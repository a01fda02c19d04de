"""Which models run where: one over all the devices, or one or more on each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import jax
import numpy as np
from jax import NamedSharding, P

from sleepjax.core.errors import require
from sleepjax.core.machine import Machine
from sleepjax.inference.compiler import jit, mesh_of
from sleepjax.training.runtime import Runtime

_T = TypeVar("_T")

Program = Callable[[Any, Any, Any], tuple[Any, Any]]
"""From one model's state, its own inputs and those of all models, to its state and metrics."""


def place(runtime: Runtime, models: Sequence[_T]) -> tuple["Placement", list[Sequence[_T]]]:
    """How ``models`` use the devices, and the groups of them that train at once."""
    devices, most, one_host = chosen_devices(runtime), runtime.models_per_device, _one_host()
    require(
        one_host or (runtime.parallel != "models" and most == 1),
        "Models run side by side only on one host. Give each host its own --fold instead.",
    )
    enough = len(models) > 1 if most > 1 else len(models) >= len(devices)
    apart = runtime.parallel == "models" or (runtime.parallel == "auto" and one_host and enough)
    # The groups are made alike in size, so that the last is not mostly copies.
    groups = math.ceil(len(models) / (len(devices) * most)) or 1
    each = math.ceil(len(models) / (len(devices) * groups))
    width = len(devices) * each if apart else 1
    placement = SideBySide(devices, each) if width > 1 else DataParallel(devices)
    width = placement.models
    return placement, [models[first : first + width] for first in range(0, len(models), width)]


def device_numbers(runtime: Runtime) -> tuple[int, ...]:
    """The places of the devices to use among all that there are."""
    given, count = runtime.devices, len(jax.devices())
    numbers = tuple(given) if isinstance(given, Sequence) else tuple(range(given or count))
    require(max(numbers) < count, f"Asked for {given} devices, but JAX finds {count}.")
    require(
        numbers == tuple(range(count)) or _one_host(),
        "A run on several hosts uses all their devices. Leave out --devices.",
    )
    return numbers


def chosen_devices(runtime: Runtime) -> tuple[Any, ...]:
    """The devices to use, host after host."""
    devices = sorted(jax.devices(), key=lambda device: device.process_index)
    return tuple(devices[number] for number in device_numbers(runtime))


def find_machine(runtime: Runtime) -> Machine:
    devices = chosen_devices(runtime)
    return Machine(devices[0].platform, devices[0].device_kind, len(devices))


@dataclass(frozen=True)
class Placement:
    """Puts arrays and programs on devices. Lists of trees have one for each model."""

    devices: tuple[Any, ...]

    @property
    def models(self) -> int:
        """How many train at once."""
        raise NotImplementedError

    def compile(self, program: Program) -> Any:
        """``program`` for all the models, with their state donated."""
        raise NotImplementedError

    def put(self, trees: Sequence[Any]) -> Any:
        """States, or other arrays that each model needs whole."""
        raise NotImplementedError

    def put_batches(self, trees: Sequence[Any]) -> Any:
        """Arrays of shape (steps, this host's :meth:`rows`, ...)."""
        return self.put(trees)

    def put_shared(self, tree: Any) -> Any:
        """Arrays of which every device gets a copy."""
        return _put(tree, self.sharding())

    def get(self, tree: Any) -> Any:
        """A copy on the host, with the models along a new first axis."""
        raise NotImplementedError

    def rows(self, batch_size: int) -> np.ndarray:
        """The rows of a batch that this host reads."""
        return np.arange(batch_size)

    def sharding(self, *axes: str | None) -> NamedSharding:
        return NamedSharding(self._mesh, P(*axes))

    @cached_property
    def _mesh(self) -> Any:
        return mesh_of(self.devices)


@dataclass(frozen=True)
class DataParallel(Placement):
    """One model, copied to each device, with each batch split between them.

    Under ``jit`` the step is one program on the whole batch, so batch norm, contrastive negatives
    and kernels do not depend on the number of devices.
    """

    @property
    def models(self) -> int:
        return 1

    def compile(self, program: Program) -> Any:
        return jit(program, out_shardings=self.sharding(), donate_argnums=0)

    def put(self, trees: Sequence[Any]) -> Any:
        return self.put_shared(jax.tree.map(np.array, trees[0]))

    def put_batches(self, trees: Sequence[Any]) -> Any:
        return _put(trees[0], self.sharding(None, "devices"))

    def get(self, tree: Any) -> Any:
        return jax.tree.map(lambda array: np.array(array)[None], jax.device_get(tree))

    def rows(self, batch_size: int) -> np.ndarray:
        """The batch is padded with its last row, until it divides by the number of devices."""
        count, each = len(self.devices), math.ceil(batch_size / len(self.devices))
        rows = np.minimum(np.arange(count * each), batch_size - 1).reshape(count, each)
        return rows[[d.process_index == jax.process_index() for d in self.devices]].ravel()


@dataclass(frozen=True)
class SideBySide(Placement):
    """``each`` models on each device, under ``vmap`` inside ``pmap``.

    Spare places repeat the last model.
    """

    each: int = 1

    @property
    def models(self) -> int:
        return len(self.devices) * self.each

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes that go before those of one model's array."""
        return (len(self.devices), self.each) if self.each > 1 else (len(self.devices),)

    def compile(self, program: Program) -> Any:
        axes = 0, 0, None
        program = jax.vmap(program, axes) if self.each > 1 else program
        mapped = jax.pmap(program, "devices", in_axes=axes, devices=self.devices)
        # Only jit takes the compiler's options. Given mapped itself, it would copy pmap's lower().
        return jit(
            lambda *arguments: mapped(*arguments),
            out_shardings=self.sharding("devices"),
            donate_argnums=0,
        )

    def put(self, trees: Sequence[Any]) -> Any:
        def stack(*arrays: np.ndarray) -> np.ndarray:
            return np.stack(arrays).reshape(self.shape + np.shape(arrays[0]))

        filled = [*trees, *[trees[-1]] * (self.models - len(trees))]
        return _put(jax.tree.map(stack, *filled), self.sharding("devices"))

    def get(self, tree: Any) -> Any:
        def flatten(array: np.ndarray) -> np.ndarray:
            return np.array(array).reshape(self.models, *array.shape[len(self.shape) :])

        return jax.tree.map(flatten, jax.device_get(tree))


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run ``function``, compiled, on one local device, from and to the host."""
    return jax.tree.map(np.array, jax.device_get(compiled(function)(*jax.device_put(arguments))))


@lru_cache(128)
def compiled(function: Callable[..., Any]) -> Any:
    return jit(function)


def _one_host() -> bool:
    return jax.process_count() == 1


def _put(tree: Any, sharding: NamedSharding) -> Any:
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)
    return jax.tree.map(lambda a: jax.make_array_from_process_local_data(sharding, a), tree)
