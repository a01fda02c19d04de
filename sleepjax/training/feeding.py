"""Getting batches to the devices, a block of steps at a time.

If the store fits on the devices it stays there, and a block holds only the indices of its windows.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from sleepjax.core.errors import require
from sleepjax.data.batches import Batches, gather, read_ahead
from sleepjax.methods.base import Stream
from sleepjax.networks.layers.platform import split_rows
from sleepjax.training.device_store import StoreSlice, device_bytes, put_stores, slice_stores
from sleepjax.training.devices import Placement
from sleepjax.training.runtime import Runtime

_DISPATCH_STEPS, _INDEX_BLOCK_STEPS = 50, 200
_CPU_BLOCK_BYTES, _ACCELERATOR_BLOCK_BYTES = 2**22, 2**27


class _Batch(NamedTuple):
    """The shape of a stream's batch. Streams with the same ``store`` share its arrays."""

    size: int
    length: int
    copied: bool
    store: int
    arrays: tuple[str, ...]


@dataclass(frozen=True)
class Layout:
    """What a compiled program must know of its feed."""

    streams: tuple[tuple[str, _Batch], ...]
    store_on_device: bool = False
    steps_per_dispatch: int = 1

    @classmethod
    def of_whole_batches(cls, streams: Mapping[str, Stream]) -> "Layout":
        """For one step at a time, on batches that the host has gathered."""
        return cls(
            tuple((k, _Batch(s.batch_size, s.length, s.copied, 0, ())) for k, s in streams.items())
        )


def read_batches(layout: Layout, own: Any, stores: Any, i: jax.Array | int) -> dict[str, Any]:
    """Inside the program: the batches of step ``i`` of a block, without their padding."""
    (block, tables), batches = own, {}
    for name, shape in layout.streams:
        batch = jax.tree.map(lambda a: a[0] if len(a) == 1 else a[i], block[name])
        if layout.store_on_device:
            first_row, arrays = stores[shape.store]
            arrays = {key: arrays[key] for key in shape.arrays}
            windows, columns = tables[name]
            windows = windows.take(batch, axis=0, mode="clip")
            batch = gather(windows, shape.length, arrays, columns, first_row, jnp)
        batch = {key: array[: shape.size] for key, array in batch.items()}
        batches[name] = batch if shape.copied else jax.tree.map(split_rows, batch)
    return batches


class Feed:
    """The inputs of each dispatch, for the models that train at once.

    Parameters
    ----------
    sources, spans
        For each model, a source for each stream, and the steps that it has yet to take.
    """

    def __init__(
        self,
        streams: Mapping[str, Stream],
        sources: Sequence[Mapping[str, Batches]],
        spans: Sequence[range],
        placement: Placement,
        runtime: Runtime,
    ) -> None:
        self._streams, self._sources, self._spans = streams, sources, spans
        self._placement, self._runtime, self._memory = placement, runtime, device_memory(placement)
        self._rows = {name: placement.rows(stream.batch_size) for name, stream in streams.items()}
        self._blocks: Any = None
        self._size = self._used = 0
        self._stores: list[Any] = []
        self._tables: Any = {}

    def compile(self, make: Callable[[Layout], Any], state: Any) -> Any:
        """Choose where the store goes, start reading, and compile the program ``make`` gives."""
        forced, memory = self._runtime.store_on_device, self._memory
        stores = slice_stores(self._sources) if forced or (forced is None and memory) else []
        require(stores or not forced, "A store stays on the devices only if the models share it.")
        if stores and (
            forced or device_bytes(stores, self._sources, self._placement) <= memory / 2
        ):
            try:
                program = self._compile(make, state, stores)
                if forced or peak_memory(program) <= 0.9 * memory:
                    return program
            except jax.errors.JaxRuntimeError as error:
                if forced or "RESOURCE_EXHAUSTED" not in str(error):
                    raise
        return self._compile(make, state, [])

    def take(self, steps: int) -> Iterator[tuple[Any, Any, int]]:
        """For the next ``steps``: each dispatch's own inputs, its shared ones, and its steps."""
        while steps:
            if self._used == self._size:
                self._next_block()
            first = self._used
            count = min(steps, self._size - first, self.layout.steps_per_dispatch)
            self._used, steps = first + count, steps - count
            yield *self._inputs(first, first + count), count

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._blocks is not None:
            self._blocks.close()

    def _compile(self, make: Callable[[Layout], Any], state: Any, stores: list[StoreSlice]) -> Any:
        self.__exit__()
        self._stores, self._tables = [], {}
        layout, self._size = Layout.of_whole_batches(self._streams), self._block_size(stores)
        if stores:
            self._stores, self._tables = put_stores(stores, self._sources, self._placement)
            shapes = dict(layout.streams)
            for number, store in enumerate(stores):
                for name in store.streams:
                    arrays = tuple(self._sources[0][name].arrays)
                    shapes[name] = shapes[name]._replace(store=number, arrays=arrays)
            layout = Layout(tuple(shapes.items()), store_on_device=True)
        # Inside a loop, XLA's CPU back end gives some operations only one thread.
        usual = min(self._size, _DISPATCH_STEPS) if self._memory else 1
        self.layout = replace(layout, steps_per_dispatch=self._runtime.steps_per_dispatch or usual)
        blocks = math.ceil(max(map(len, self._spans)) / self._size)
        self._blocks = read_ahead(self._read_block, 0, blocks, prefetch=2)
        self._next_block()
        return make(self.layout).lower(state, *self._inputs(0, 1)).compile()

    def _block_size(self, stores: list[StoreSlice]) -> int:
        if given := self._runtime.steps_per_dispatch:
            return given * math.ceil(_INDEX_BLOCK_STEPS / given) if stores else given
        if stores:
            return _INDEX_BLOCK_STEPS
        room = _ACCELERATOR_BLOCK_BYTES if self._memory else _CPU_BLOCK_BYTES
        batches = [source[0] for source in self._sources[0].values()]
        each = self._placement.models * sum(a.nbytes for a in jax.tree.leaves(batches))
        return min(max(room // each, 1), _DISPATCH_STEPS)

    def _read_block(self, number: int) -> list[dict[str, Any]]:
        """On Grain's thread: for each model and stream, arrays of shape (steps, rows, ...)."""

        def read(name: str, source: Batches, start: int) -> Any:
            indices = source.draw(start, start + self._size).take(self._rows[name], 1)
            return indices if self.layout.store_on_device else source.read(indices)

        return [
            {name: read(name, s, span.start + number * self._size) for name, s in own.items()}
            for own, span in zip(self._sources, self._spans, strict=True)
        ]

    def _next_block(self) -> None:
        self._block, self._used = self._placement.put_batches(next(self._blocks)), 0

    def _inputs(self, first: int, last: int) -> tuple[Any, Any]:
        bounds = _number(self._placement, first), _number(self._placement, last)
        return (self._block, self._tables), (self._stores, *bounds)


def device_memory(placement: Placement) -> int:
    """Bytes that JAX may use on one of the devices; 0 for a CPU, which reads the store in place."""
    local = next(d for d in placement.devices if d.process_index == jax.process_index())
    return int((local.memory_stats() or {}).get("bytes_limit", 0))


def peak_memory(compiled: Any) -> int:
    """Bytes that a compiled function needs on one device."""
    memory = compiled.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return int(held + memory.temp_size_in_bytes)


@lru_cache(1024)
def _number(placement: Placement, value: int) -> jax.Array:
    return placement.put_shared(np.int32(value))
