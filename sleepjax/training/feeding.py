"""Getting batches to the devices, a block of steps at a time.

If the store fits on the devices it stays there, and a block holds only the indices of its windows.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from sleepjax.core.errors import require
from sleepjax.data.batches import Batches, gather, read_ahead
from sleepjax.methods.base import Stream
from sleepjax.networks.layers.platform import split_rows
from sleepjax.training.devices import Placement
from sleepjax.training.runtime import Runtime

_DISPATCH_STEPS, _INDEX_BLOCK_STEPS, _FEWEST_ROWS = 50, 200, 2048
_CPU_BLOCK_BYTES, _ACCELERATOR_BLOCK_BYTES = 2**22, 2**27


class _Batch(NamedTuple):
    """The shape of a stream's batch. Streams with the same ``store`` share its arrays."""

    size: int
    length: int
    copied: bool
    store: int
    arrays: tuple[str, ...]


class _Slice(NamedTuple):
    """The rows of a store's arrays that hold every night of these streams."""

    streams: list[str]
    rows: slice
    arrays: dict[str, np.ndarray]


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
            batch = gather(windows[batch], shape.length, arrays, columns, first_row, jnp)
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
        stores = self._store_slices() if forced or (forced is None and memory) else []
        require(stores or not forced, "A store stays on the devices only if the models share it.")
        if stores and (forced or self._bytes(stores) <= memory / 2):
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

    def _compile(self, make: Callable[[Layout], Any], state: Any, stores: list[_Slice]) -> Any:
        self.__exit__()
        self._stores, self._tables = [], {}
        layout, self._size = Layout.of_whole_batches(self._streams), self._block_size(stores)
        if stores:
            layout = self._put_stores(layout, stores)
        # Inside a loop, XLA's CPU back end gives some operations only one thread.
        usual = min(self._size, _DISPATCH_STEPS) if self._memory else 1
        self.layout = replace(layout, steps_per_dispatch=self._runtime.steps_per_dispatch or usual)
        blocks = math.ceil(max(map(len, self._spans)) / self._size)
        self._blocks = read_ahead(self._read_block, 0, blocks, prefetch=2)
        self._next_block()
        return make(self.layout).lower(state, *self._inputs(0, 1)).compile()

    def _block_size(self, stores: list[_Slice]) -> int:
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

    def _store_slices(self) -> list[_Slice]:
        """One for each store; none at all if the models do not share their stores."""
        by_store: dict[int, list[str]] = {}
        for name, source in self._sources[0].items():
            by_store.setdefault(id(source.store.x), []).append(name)
        slices = []
        for names in by_store.values():
            sources = [own[name] for own in self._sources for name in names]
            arrays = {key: a for source in sources for key, a in source.arrays.items()}
            if any(a is not arrays[key] for s in sources for key, a in s.arrays.items()):
                return []
            nights = [night for source in sources for night in source.store.nights]
            first, total = min(night.start for night in nights), len(arrays["flags"])
            count = min(_rounded(max(night.stop for night in nights) - first), total)
            first = min(first, total - count)
            slices.append(_Slice(names, slice(first, first + count), arrays))
        return slices

    def _bytes(self, stores: list[_Slice]) -> int:
        """What the stores and each model's tables would take of one device."""
        shared = sum(a[rows].nbytes for _, rows, arrays in stores for a in arrays.values())
        own = sum(a.nbytes for a in jax.tree.leaves(list(map(_tables, self._sources[0].values()))))
        return shared + own * math.ceil(self._placement.models / len(self._placement.devices))

    def _put_stores(self, layout: Layout, stores: list[_Slice]) -> Layout:
        shapes = dict(layout.streams)
        tables: list[dict[str, Any]] = [{} for _ in self._sources]
        for number, (names, rows, arrays) in enumerate(stores):
            padded = {key: _padded(a[rows], _FEWEST_ROWS) for key, a in arrays.items()}
            self._stores.append(self._placement.put_shared((np.int32(rows.start), padded)))
            for name in names:
                sources = [own[name] for own in self._sources]
                shapes[name] = shapes[name]._replace(store=number, arrays=tuple(sources[0].arrays))
                most = _rounded(max(source.store.n_epochs for source in sources))
                for own, source in zip(tables, sources, strict=True):
                    own[name] = jax.tree.map(partial(_padded, rows=most), _tables(source))
        self._tables = self._placement.put(tables)
        return Layout(tuple(shapes.items()), store_on_device=True)


def _tables(source: Batches) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """What one model has of its own: its windows and columns. Neither has more rows than epochs."""
    return source.table, dict(source.columns)


def device_memory(placement: Placement) -> int:
    """Bytes that JAX may use on one of the devices; 0 for a CPU, which reads the store in place."""
    local = next(d for d in placement.devices if d.process_index == jax.process_index())
    return int((local.memory_stats() or {}).get("bytes_limit", 0))


def peak_memory(compiled: Any) -> int:
    """Bytes that a compiled function needs on one device."""
    memory = compiled.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return int(held + memory.temp_size_in_bytes)


def _rounded(rows: int) -> int:
    """``rows`` raised to one of a few lengths, so that folds and nights share a program."""
    return rows + -rows % max(_FEWEST_ROWS, 1 << max(rows.bit_length() - 3, 0))


def _padded(array: np.ndarray, rows: int) -> np.ndarray:
    missing = rows - len(array)
    return np.pad(array, [(0, missing)] + [(0, 0)] * (array.ndim - 1)) if missing > 0 else array


@lru_cache(1024)
def _number(placement: Placement, value: int) -> jax.Array:
    return placement.put_shared(np.int32(value))
