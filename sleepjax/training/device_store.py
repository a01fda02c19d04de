"""Keeping stores, and each model's windows and columns, in the devices' memory."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from sleepjax.data.batches import Batches
from sleepjax.networks.layers.platform import LANES, platform
from sleepjax.training.devices import Placement

_FEWEST_ROWS = 2048
_Sources = Sequence[Mapping[str, Batches]]
"""For each model, a source for each stream."""


class StoreSlice(NamedTuple):
    """The rows of a store's arrays that hold every night of these streams."""

    streams: list[str]
    rows: slice
    arrays: dict[str, np.ndarray]


def slice_stores(sources: _Sources) -> list[StoreSlice]:
    """One for each store; none at all if the models do not share their stores."""
    by_store: dict[int, list[str]] = {}
    for name, source in sources[0].items():
        by_store.setdefault(id(source.store.x), []).append(name)
    slices = []
    for names in by_store.values():
        readers = [own[name] for own in sources for name in names]
        arrays = {key: a for reader in readers for key, a in reader.arrays.items()}
        if any(a is not arrays[key] for reader in readers for key, a in reader.arrays.items()):
            return []
        nights = [night for reader in readers for night in reader.store.nights]
        first, total = min(night.start for night in nights), len(arrays["flags"])
        count = min(_rounded(max(night.stop for night in nights) - first), total)
        first = min(first, total - count)
        slices.append(StoreSlice(names, slice(first, first + count), arrays))
    return slices


def device_bytes(stores: Sequence[StoreSlice], sources: _Sources, placement: Placement) -> int:
    """About what :func:`put_stores` takes of each device."""
    row_bytes = [sum(a[:1].nbytes for a in store.arrays.values()) for store in stores]
    shared = sum(n * (s.rows.stop - s.rows.start) for n, s in zip(row_bytes, stores, strict=True))
    own = sum(a.nbytes for s in sources[0].values() for a in (s.table, *s.columns.values()))
    return shared + own * math.ceil(placement.models / len(placement.devices))


def put_stores(
    stores: Sequence[StoreSlice], sources: _Sources, placement: Placement
) -> tuple[list[Any], Any]:
    """Each store's first row and arrays; and each model's windows and columns, by stream."""
    shared = [
        (np.int32(rows.start), {key: _Rows.of(a[rows], _FEWEST_ROWS) for key, a in arrays.items()})
        for _, rows, arrays in stores
    ]
    tables: list[dict[str, Any]] = [{} for _ in sources]
    for name in sources[0]:
        count = _rounded(max(own[name].store.n_epochs for own in sources))
        for table, own in zip(tables, sources, strict=True):
            columns = {key: _Rows.of(a, count) for key, a in own[name].columns.items()}
            table[name] = _Rows.of(own[name].table, count), columns
    return placement.put_shared(shared), placement.put(tables)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Rows:
    """An array as a matrix of integers, from which rows of its own shape and type are taken.

    At each dispatch, a TPU would round a whole array of floats to bfloat16, and transpose one
    whose rows do not fill its tiles.
    """

    bits: Any
    shape: tuple[int, ...] = field(metadata={"static": True})
    dtype: np.dtype = field(metadata={"static": True})

    @classmethod
    def of(cls, array: np.ndarray, fewest: int) -> "_Rows":
        dtype = jax.dtypes.canonicalize_dtype(array.dtype)
        matrix = np.ascontiguousarray(array, dtype).reshape(len(array), -1)
        bits, width = matrix.view(np.int32) if dtype == np.float32 else matrix, matrix.shape[1]
        lanes = -width % LANES if width > LANES and platform() == "tpu" else 0
        if lanes or len(bits) < fewest:
            bits = np.pad(bits, [(0, max(fewest - len(bits), 0)), (0, lanes)])
        return cls(bits, array.shape[1:], dtype)

    def take(self, indices: jax.Array, **options: Any) -> jax.Array:
        rows = self.bits.take(indices, **options)[..., : math.prod(self.shape)]
        return rows.view(self.dtype).reshape(indices.shape + self.shape)


def _rounded(rows: int) -> int:
    """``rows`` raised to one of a few lengths, so that folds and nights share a program."""
    return rows + -rows % max(_FEWEST_ROWS, 1 << max(rows.bit_length() - 3, 0))
