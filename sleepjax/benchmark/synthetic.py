"""Random stores, states and batches of the right shapes, to time or trace a step without data."""

from typing import get_args

import jax
import numpy as np

from sleepjax.core import InputSpec
from sleepjax.data.store import Night, Store
from sleepjax.inference.model import skeleton
from sleepjax.inference.prediction import Read
from sleepjax.methods.base import Role, Stream
from sleepjax.methods.plan import Plan
from sleepjax.methods.state import Batch, Batches, State
from sleepjax.networks.base import Maps
from sleepjax.networks.layers.mode import Mode
from sleepjax.training.devices import call
from sleepjax.training.streams import open_streams


def noise_store(spec: InputSpec, people: int = 4, epochs: int = 64, seed: int = 0) -> Store:
    """White noise with random stages, one night a person, in memory."""
    rng, n_rows = np.random.default_rng(seed), people * epochs
    names = [f"noise-{i:03}" for i in range(people)]
    return Store(
        spec=spec,
        nights=tuple(
            Night(name=name, subject=name, start=i * epochs, stop=(i + 1) * epochs)
            for i, name in enumerate(names)
        ),
        x=rng.standard_normal((n_rows, *spec.shape), np.float32),
        y=rng.integers(spec.n_classes, size=n_rows).astype(np.int8),
        flags=np.zeros(n_rows, np.uint8),
        epoch_index=np.arange(n_rows),
        simulated=True,
    )


def example_state(plan: Plan, index: int = -1, *, abstract: bool = False) -> State:
    """The state that phase ``index`` begins with, had the phases before it taken no step.

    If ``abstract``, only its shapes are worked out, and nothing is compiled.
    """
    run = jax.eval_shape if abstract else call
    state, last = plan.start(), range(len(plan.phases))[index]
    for i, phase in enumerate(plan.phases[: last + 1]):
        state = run(phase.init, plan.begin(state, i, 1000, 0))
        state = run(phase.finish, state) if phase.finish and i < last else state
    return state


def example_batches(plan: Plan, index: int = -1) -> Batches:
    """One batch of noise for each stream of phase ``index``, on the host."""
    streams = plan.phases[index].streams
    epochs = max([16, *(2 * stream.length for stream in streams.values())])
    store = noise_store(plan.architecture.spec, epochs=epochs)
    sources = open_streams(streams, dict.fromkeys(get_args(Role), store), (0,))
    return {name: _complete(plan, streams[name], source[0]) for name, source in sources.items()}


def _complete(plan: Plan, stream: Stream, batch: dict[str, np.ndarray]) -> Batch:
    """Add noise in the shape of each column that the stream wants computed."""
    if not (stream.columns or stream.encoded):
        return batch
    structure, rng = skeleton(plan.architecture), np.random.default_rng(0)
    arrays = {name: jax.ShapeDtypeStruct(shape, "f4") for name, shape in structure.shapes.items()}
    one_epoch = jax.ShapeDtypeStruct((1, 1, *plan.architecture.spec.shape), "f4")

    def column(arrays: dict[str, jax.Array], x: jax.Array, read: Read) -> jax.Array:
        network = structure.bind(arrays, {})
        output = network(x.repeat(network.window, 1))
        return read(network, output.features, output.logits)[0, 0]

    def maps(arrays: dict[str, jax.Array], x: jax.Array) -> Maps:
        network = structure.bind(arrays, {})
        return tuple(m[0] for m in network.context_maps(network.encode(x[0], Mode())))

    shapes = {
        name: jax.eval_shape(lambda a, x, read=read: column(a, x, read), arrays, one_epoch)
        for name, read in stream.columns.items()
    }
    if stream.encoded:
        del batch["x"]
        shapes |= {f"maps/{i}": m for i, m in enumerate(jax.eval_shape(maps, arrays, one_epoch))}
    size = batch["mask"].shape
    noise = {name: rng.standard_normal((*size, *s.shape), np.float32) for name, s in shapes.items()}
    return batch | noise
