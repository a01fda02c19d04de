"""A phase's streams as sources of batches, with what they need computed over the whole set."""

import math
import tempfile
from collections.abc import Iterable, Mapping

import numpy as np

from sleepjax.core.errors import require
from sleepjax.data.batches import Batches
from sleepjax.data.store import Store
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import encode_nights, predict_nights
from sleepjax.methods.adapt.target_mix import estimate_mix
from sleepjax.methods.base import Phase, Role, Stream

_IN_MEMORY_BYTES = 2**28


def open_streams(
    streams: Mapping[str, Stream], data: Mapping[Role, Store], seed: tuple[int, ...]
) -> dict[str, Batches]:
    """One source for each stream."""
    sources = {}
    for number, (name, stream) in enumerate(streams.items()):
        for role in filter(None, (stream.data, stream.mix_of)):
            require(role in data, f"The method reads {role} data, and none was given.")
        sources[name] = Batches(data[stream.data], stream, (*seed, number))
    for name, stream in streams.items():
        if stream.mix_of:
            # Rounded, so that a host with other arithmetic draws the same windows.
            mix = estimate_mix(data[stream.data], data[stream.mix_of]).round(3)
            sources[name] = sources[name].with_mix(mix)
    return sources


def needs_model(streams: Mapping[str, Stream]) -> bool:
    return any(stream.columns or stream.encoded for stream in streams.values())


def add_columns(
    sources: Mapping[str, Batches], streams: Mapping[str, Stream], model: TrainedModel
) -> dict[str, Batches]:
    """The sources, now delivering what their streams want computed by ``model``."""
    ready = {}
    for name, stream in streams.items():
        store, columns = sources[name].store, {}
        for column, read in stream.columns.items():
            nights = ((values,) for values in predict_nights(model, store, read))
            (columns[column],) = _collect(nights, store.n_epochs)
        if stream.encoded:
            maps = _collect(encode_nights(model, store), store.n_epochs)
            columns |= {f"maps/{i}": array for i, array in enumerate(maps)}
        ready[name] = sources[name].with_columns(columns, signal=not stream.encoded)
    return ready


def steps_per_pass(
    streams: Mapping[str, Stream], sources: Mapping[str, Batches], over: str = "epochs"
) -> int:
    pacing = [name for name, stream in streams.items() if stream.paces] or list(streams)
    if over == "windows":
        steps = (math.ceil(sources[name].n_windows / streams[name].batch_size) for name in pacing)
        return min(steps, default=1)
    return min((sources[name].steps_per_pass for name in pacing), default=1)


def total_steps(phase: Phase, sources: Mapping[str, Batches], cap: int | None) -> int:
    """The length of a phase: the least of its steps, its passes and ``cap``."""
    passes, over = phase.schedule.passes, phase.schedule.pass_over
    by_passes = passes and math.ceil(passes * steps_per_pass(phase.streams, sources, over))
    return int(min(n for n in (phase.schedule.steps, by_passes, cap) if n))


def epochs_per_step(phase: Phase) -> int:
    """Epochs drawn from the stores in a step. An epoch with several views counts once."""
    return sum(stream.batch_size * stream.length for stream in phase.streams.values())


def _collect(nights: Iterable[tuple[np.ndarray, ...]], n_epochs: int) -> list[np.ndarray]:
    columns: list[np.ndarray] = []
    start = 0
    for arrays in nights:
        columns = columns or [_allocate((n_epochs, *a.shape[1:]), a.dtype) for a in arrays]
        for column, array in zip(columns, arrays, strict=True):
            column[start : start + len(array)] = array
        start += len(arrays[0])
    return columns


def _allocate(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array, in a temporary file if it is large, so that memory does not grow with a store."""
    if math.prod(shape) * dtype.itemsize <= _IN_MEMORY_BYTES:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
