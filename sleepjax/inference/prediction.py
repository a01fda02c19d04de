"""Running a model over whole nights, in chunks of one shape, so that it compiles once."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from sleepjax.data.front_end import as_input
from sleepjax.data.store import Night, Store
from sleepjax.data.windows import Windows
from sleepjax.inference.compiler import jit, prediction_mesh
from sleepjax.inference.model import TrainedModel, skeleton
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.base import Maps, Network, fill_masked
from sleepjax.networks.layers.mode import Mode

Read = Callable[[Network, Array, Array], Array]
"""Picks a (b, p, ...) array from a network and its features and logits for some windows."""

# Input values a call. An accelerator wants more than a CPU, where the layers work in the cache.
_CALL_VALUES, _ACCELERATOR_FACTOR = 140_000, 32
_CALLS_AT_ONCE = 2


def read_logits(network: Network, features: Array, logits: Array) -> Array:
    return logits


def read_features(network: Network, features: Array, logits: Array) -> Array:
    return features


def predict(model: TrainedModel, store: Store, read: Read = read_logits) -> np.ndarray:
    """Logits, or what ``read`` picks, for each of ``store.rows``: shape (n_epochs, ...).

    Every epoch gets a value, which is the mean over the overlapping windows that predict it.
    No window crosses a night or a gap. The logits are not yet divided by the temperature. The work
    is split over this host's devices.
    """
    return np.concatenate(list(predict_nights(model, store, read)))


def predict_nights(
    model: TrainedModel, store: Store, read: Read = read_logits
) -> Iterator[np.ndarray]:
    """:func:`predict`, one night at a time."""
    variables, store = _on_device(model), as_input(model.spec, store, model.preprocessing)
    for night in store.nights:
        yield _predict_night(model.architecture, variables, store, night, read)


def embed(model: TrainedModel, store: Store, level: int = -1) -> np.ndarray:
    """The embedding of each of ``store.rows`` at one depth of the encoder: (n_epochs, d)."""
    store = as_input(model.spec, store, model.preprocessing)
    variables, function = _on_device(model), _embedder(model.architecture, level)
    return np.concatenate([_map_epochs(function, variables, store.x[n.rows]) for n in store.nights])


def encode_nights(model: TrainedModel, store: Store) -> Iterator[tuple[np.ndarray, ...]]:
    """The (n_epochs, t, d) maps that the network's context reads, one night at a time."""
    variables, function = _on_device(model), _encoder(model.architecture)
    for night in store.nights:
        yield _map_epochs(function, variables, store.x[night.rows])


def _predict_night(
    architecture: Architecture, variables: Any, store: Store, night: Night, read: Read
) -> np.ndarray:
    window, positions, stride, joins_epochs = _geometry(architecture)
    x = store.x[night.rows]
    inputs = (x,) if joins_epochs else _map_epochs(_encoder(architecture), variables, x)
    windows = Windows.over(dataclasses.replace(store, nights=(night,)), window, positions, stride)
    rows, inside = windows.rows()
    mask, rows = inside & store.has_signal(rows), rows - night.start

    def gather(which: np.ndarray) -> Any:
        return tuple(array.take(rows[which], 0) for array in inputs), mask[which]

    size = _chunk_size(window * sum(array[0].size for array in inputs))
    values = _in_chunks(_reader(architecture, read), variables, gather, len(rows), size)
    total, count = np.zeros((len(x), *values.shape[2:]), np.float32), np.zeros(len(x), np.float32)
    for column, position in enumerate(positions):
        # At one position no two windows share a row, so a plain indexed sum is right.
        kept = inside[:, position]
        total[rows[kept, position]] += values[kept, column]
        count[rows[kept, position]] += 1
    return total / count.reshape(-1, *[1] * (total.ndim - 1))


def _map_epochs(function: Callable[..., Any], variables: Any, x: np.ndarray) -> Any:
    size = _chunk_size(math.prod(x.shape[1:]))
    return _in_chunks(function, variables, lambda which: x.take(which, 0), len(x), size)


def _chunk_size(values_each: int) -> int:
    factor = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_FACTOR
    return min(max(factor * _CALL_VALUES // values_each, 1), 1024)


def _in_chunks(
    function: Any,
    variables: Any,
    gather: Callable[[np.ndarray], Any],
    count: int,
    size: int,
) -> Any:
    """Apply ``function`` to ``count`` items, padding the last chunk with the last item."""
    mesh = jax.tree.leaves(variables)[0].sharding.mesh
    split, size = jax.NamedSharding(mesh, jax.P("devices")), size + -size % mesh.size
    starts = range(0, count, size)

    def chunk(start: int) -> Any:
        return jax.device_put(gather(np.minimum(np.arange(start, start + size), count - 1)), split)

    if jax.default_backend() == "cpu" and mesh.size == 1 and len(starts) >= 4 * _CALLS_AT_ONCE:
        # XLA's threads meet after every operation, and a second call fills the gaps. It is
        # compiled here because JAX's settings belong to the thread that made them.
        compiled = function.lower(variables, chunk(0)).compile()

        def call(start: int) -> Any:
            return jax.device_get(compiled(variables, chunk(start)))

        with ThreadPoolExecutor(_CALLS_AT_ONCE) as pool:
            results = list(pool.map(call, starts))
    else:
        results = jax.device_get([function(variables, chunk(s)) for s in starts])
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def _on_device(model: TrainedModel) -> Any:
    whole = jax.NamedSharding(prediction_mesh(), jax.P())
    return jax.device_put((dict(model.params), dict(model.stats)), whole)


@lru_cache(16)
def _geometry(architecture: Architecture) -> tuple[int, tuple[int, ...], int, bool]:
    network = architecture.build()
    positions = tuple(network.context.positions)
    stride = min(network.context.stride or max(network.window // 4, 1), len(positions))
    return network.window, positions, stride, network.joins_epochs


@lru_cache(16)
def _encoder(architecture: Architecture) -> Callable[..., Maps]:
    def encode(variables: Any, x: Array) -> Maps:
        network = skeleton(architecture).bind(*variables)
        return tuple(m.astype("f4") for m in network.context_maps(network.encode(x, Mode())))

    return jit(encode)


@lru_cache(16)
def _embedder(architecture: Architecture, level: int) -> Callable[..., Array]:
    def embed_epochs(variables: Any, x: Array) -> Array:
        return skeleton(architecture).bind(*variables).embed(x, Mode())[level]

    return jit(embed_epochs)


@lru_cache(32)
def _reader(architecture: Architecture, read: Read) -> Callable[..., Array]:
    def read_windows(variables: Any, chunk: tuple[Maps, Array]) -> Array:
        network, (inputs, mask) = skeleton(architecture).bind(*variables), chunk
        maps = tuple(fill_masked(array, mask) for array in inputs)
        if network.joins_epochs:
            maps = network.context_maps(network.encode_windows(maps[0], Mode()))
        features = network.contextualize(maps, Mode())
        return read(network, features, network.classify(features, Mode()))

    return jit(read_windows)
