"""Running a model over whole nights, in chunks of one shape, so that it compiles once."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sleepjax.core.errors import require
from sleepjax.data.store import Night, Store
from sleepjax.data.windows import Windows, windows_with_signal
from sleepjax.inference.compiler import jit, prediction_mesh
from sleepjax.inference.ensemble import Ensemble, average, groups
from sleepjax.inference.given import as_model, one_model
from sleepjax.inference.model import TrainedModel, skeleton
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.base import Maps, Network, fill_masked
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import platform
from sleepjax.networks.parts.windows import WindowNetwork

if TYPE_CHECKING:
    from sleepjax.inference.given import ModelLike

Read = Callable[[Network, Array, Array], Array]
"""Picks a (b, p, ...) array from a network and its features and logits for some windows."""

# Input values a call. An accelerator wants more than a CPU, where the layers work in the cache.
_CALL_VALUES, _ACCELERATOR_FACTOR = 140_000, 32
_CALLS_AT_ONCE = 2


def read_logits(network: Network, features: Array, logits: Array) -> Array:
    """The ``read`` of :func:`predict` that picks the logits.

    Parameters
    ----------
    network : Network
        The model's module, bound to its weights.
    features : Array, shape (batch, positions, width)
        What the classifier reads at each predicted position of a window.
    logits : Array, shape (batch, positions, n_classes)
        What it makes of them.

    Returns
    -------
    Array
        ``logits``.
    """
    return logits


def read_features(network: Network, features: Array, logits: Array) -> Array:
    """The ``read`` of :func:`predict` that picks the features in context.

    Parameters
    ----------
    network, features, logits
        As for :func:`read_logits`.

    Returns
    -------
    Array
        ``features``.
    """
    return features


def predict(model: "ModelLike", store: Store | str | Path, read: Read = read_logits) -> np.ndarray:
    """Run a model, as it is, over every night of a store.

    Every epoch gets a value, which is the mean over the overlapping windows that predict it.
    No window crosses a night or a gap. The work is split over this host's devices.

    Parameters
    ----------
    model : str, path, TrainedModel, Ensemble, Run or Stager
        As for :func:`~sleepjax.pretrained.load_model`.
    store : Store or path
        The nights. Any features that the model reads are computed from their waveforms.
    read : callable
        :func:`read_logits`, :func:`read_features`, or a function of your own like them.

    Returns
    -------
    ndarray, shape (n_epochs, ...)
        What ``read`` picks for each of ``store.rows``. Logits are not yet divided by the
        temperature. An ensemble gives the log of its mean probabilities.
    """
    model, store = as_model(model), Store.open(store)
    if isinstance(model, Ensemble):
        require(read is read_logits, "An ensemble gives only logits. Read one of its members.")
        return average(predict_members(model.members, store), model.members)
    return np.concatenate(list(predict_nights(model, store, read)))


def predict_members(members: Sequence[TrainedModel], store: Store) -> np.ndarray:
    """Each model's logits, shape (n_epochs, members, classes). Alike ones share a program."""
    logits = np.empty((store.n_epochs, len(members), members[0].spec.n_classes), np.float32)
    for group in groups(members, lambda a, b: a.architecture == b.architecture and a.reads_like(b)):
        first, alike = members[group[0]], [members[i] for i in group]
        if len(alike) == 1:
            logits[:, group[0]] = predict(first, store)
            continue
        variables, read = _on_device(*alike), first._converted(store)
        logits[:, group] = np.concatenate(
            [
                _predict_night(first.architecture, variables, read, night, read_logits, len(alike))
                for night in read.nights
            ]
        )
    return logits


def predict_nights(
    model: "ModelLike", store: Store | str | Path, read: Read = read_logits
) -> Iterator[np.ndarray]:
    """:func:`predict`, one night at a time.

    Parameters
    ----------
    model, store, read
        As for :func:`predict`.

    Yields
    ------
    ndarray, shape (n_epochs, ...)
        The values of each of ``store.nights`` in turn.
    """
    model, store = as_model(model), Store.open(store)
    if isinstance(model, Ensemble):
        stops = np.cumsum([night.stop - night.start for night in store.nights])
        yield from np.split(predict(model, store, read), stops[:-1])
        return
    variables, store = _on_device(model), model._converted(store)
    for night in store.nights:
        yield _predict_night(model.architecture, variables, store, night, read)


def embed(model: "ModelLike", store: Store | str | Path, level: int = -1) -> np.ndarray:
    """Compute the encoder's embedding of each epoch by itself, without its neighbours.

    Parameters
    ----------
    model, store
        As for :func:`predict`, but not an ensemble.
    level : int
        The depth of the encoder at which to read: 0 is the first, and -1 the last.

    Returns
    -------
    ndarray, shape (n_epochs, width)
        A row for each of ``store.rows``.
    """
    model = one_model(model, "An ensemble has no one embedding. Give one of its members.")
    store = Store.open(store)
    store = model._converted(store)
    variables, function = _on_device(model), _embedder(model.architecture, level)
    return np.concatenate([_map_epochs(function, variables, store.x[n.rows]) for n in store.nights])


def encode_nights(model: TrainedModel, store: Store) -> Iterator[tuple[np.ndarray, ...]]:
    """The (n_epochs, t, d) maps that the network's context reads, one night at a time."""
    variables, function = _on_device(model), _encoder(model.architecture)
    for night in store.nights:
        yield _map_epochs(function, variables, store.x[night.rows])


def _predict_night(
    architecture: Architecture,
    variables: Any,
    store: Store,
    night: Night,
    read: Read,
    members: int = 0,
) -> np.ndarray:
    """With ``members``, the variables of so many models are stacked, and so is the second axis."""
    window, positions, stride, joins_epochs, pools_statistics = _geometry(architecture)
    x, own = store.x[night.rows], dataclasses.replace(store, nights=(night,))
    encoder = _encoder(architecture, bool(members))
    inputs = (x,) if joins_epochs else _map_epochs(encoder, variables, x, members)
    if pools_statistics:
        rows, inside = windows_with_signal(own, window, stride)
        mask, rows = np.ones_like(inside), rows - night.start
    else:
        rows, inside = Windows.over(own, window, positions, stride).rows()
        mask, rows = inside & store.has_signal(rows), rows - night.start

    def gather(which: np.ndarray) -> Any:
        return tuple(array.take(rows[which], 0) for array in inputs), mask[which]

    size = _chunk_size(window * sum(array[0].size for array in inputs))
    if pools_statistics and jax.default_backend() == "cpu":
        size += 5 * (size // 3)  # Their products are narrow, and need more rows to fill a core.
    reader = _reader(architecture, read, bool(members))
    values = _in_chunks(reader, variables, gather, len(rows), size)
    total, count = np.zeros((len(x), *values.shape[2:]), np.float32), np.zeros(len(x), np.float32)
    for column, position in enumerate(positions):
        # At one position no two windows share a row, so a plain indexed sum is right.
        kept = inside[:, position]
        total[rows[kept, position]] += values[kept, column]
        count[rows[kept, position]] += 1
    read_rows = np.flatnonzero(
        count
    )  # An epoch that no window holds takes the nearest one's value.
    nearest = read_rows[
        np.interp(np.arange(len(x)), read_rows, range(len(read_rows))).round().astype(int)
    ]
    return total[nearest] / count[nearest].reshape(-1, *[1] * (total.ndim - 1))


def _map_epochs(
    function: Callable[..., Any], variables: Any, x: np.ndarray, members: int = 0
) -> Any:
    size = _chunk_size(math.prod(x.shape[1:]) * max(members, 1))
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
    """Apply ``function`` to ``count`` items, filling the last chunk with the first ones."""
    mesh = jax.tree.leaves(variables)[0].sharding.mesh
    split, size = jax.NamedSharding(mesh, jax.P("devices")), size + -size % mesh.size
    starts = range(0, count, size)

    def chunk(start: int) -> Any:
        return jax.device_put(gather(np.arange(start, start + size) % count), split)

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


def _on_device(*models: TrainedModel) -> Any:
    """One model's arrays, or those of several along a new first axis."""
    arrays = [(dict(model.params), dict(model.stats)) for model in models]
    stacked = jax.tree.map(lambda *each: np.stack(each), *arrays) if arrays[1:] else arrays[0]
    return jax.device_put(stacked, jax.NamedSharding(prediction_mesh(), jax.P()))


@lru_cache(16)
def _geometry(architecture: Architecture) -> tuple[int, tuple[int, ...], int, bool, bool]:
    network = architecture.build()
    positions = tuple(network.context.positions)
    stride = min(network.context.stride or max(network.window // 4, 1), len(positions))
    return network.window, positions, stride, network.joins_epochs, network.pools_statistics


@lru_cache(16)
def _encoder(architecture: Architecture, stacked: bool = False) -> Callable[..., Maps]:
    def encode(variables: Any, x: Array) -> Maps:
        network = skeleton(architecture).bind(*variables)
        return tuple(m.astype("f4") for m in network.context_maps(network.encode(x, Mode())))

    return jit(jax.vmap(encode, (0, None), 1) if stacked else encode)


@lru_cache(16)
def _embedder(architecture: Architecture, level: int) -> Callable[..., Array]:
    def embed_epochs(variables: Any, x: Array) -> Array:
        return skeleton(architecture).bind(*variables).embed(x, Mode())[level]

    return jit(embed_epochs)


@lru_cache(32)
def _reader(architecture: Architecture, read: Read, stacked: bool) -> Callable[..., Array]:
    bind, example = skeleton(architecture).bind, architecture.build()
    has_front_end = (
        isinstance(example, WindowNetwork) and example.joins_epochs and not example.align
    )

    def read_windows(variables: Any, chunk: tuple[Maps, Array]) -> Array:
        inputs, mask = chunk
        shared = tuple(fill_masked(array, mask) for array in inputs) if example.joins_epochs else ()
        shared = cast(WindowNetwork, example).front_end(shared[0]) if has_front_end else shared

        def one(variables: Any, own: Maps) -> Array:
            network, maps = bind(*variables), tuple(fill_masked(array, mask) for array in own)
            if has_front_end:
                encoded = cast(WindowNetwork, network).encode_transformed(shared, len(mask), Mode())
                maps = network.context_maps(encoded)
            elif network.joins_epochs:
                maps = network.context_maps(network.encode_windows(shared[0], Mode()))
            features = network.contextualize(maps, Mode())
            return read(network, features, network.classify(features, Mode()))

        own = () if example.joins_epochs else inputs
        if not stacked:
            return one(variables, own)
        if has_front_end and platform() == "cpu":  # One member's arrays fit the cache.
            return jnp.moveaxis(jax.lax.map(lambda each: one(each, own), variables), 0, 2)
        return jax.vmap(one, (0, 2), 2)(variables, own)

    # Their products are small, and XLA's default leaves each to the thread of its own call.
    return (jax.jit if has_front_end and platform() == "cpu" else jit)(read_windows)
