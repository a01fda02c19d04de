"""The forward passes of several batches, each normalised by its own statistics, as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.base import Classifier, Maps, Network, Output
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.moments import Moments
from sleepjax.networks.layers.norm_lstm import BatchNormLSTM
from sleepjax.networks.layers.platform import platform

_AXIS = "batches"


def forward_together(
    network: Network,
    inputs: Sequence[Float[Array, "b l ..."]],
    modes: Sequence[Mode],
    classifiers: Sequence[Classifier | None],
) -> list[Output]:
    """``network(x, mode)`` for each in turn, ending in its own classifier where one is given.

    Recurrent batch norm launches a few small kernels and all-reduces at every step of its scan.
    On an accelerator, alike batches therefore share one scan under ``vmap``, with the same result.
    """
    recurs = any(isinstance(layer, BatchNormLSTM) for _, layer in nnx.iter_modules(network))
    alike = len({(x.shape, mode.draws) for x, mode in zip(inputs, modes, strict=True)}) == 1
    trains = all(mode.batch_stats and mode.key is not None for mode in modes)
    if recurs and alike and trains and platform() in ("gpu", "tpu"):
        found = _read_at_once(network, inputs, modes)
    else:
        found = [_read(network, x, mode) for x, mode in zip(inputs, modes, strict=True)]
    return [
        Output(maps, network.pool(maps), features, network.classify(features, mode, classifier))
        for (maps, features), mode, classifier in zip(found, modes, classifiers, strict=True)
    ]


def _read(network: Network, x: Array, mode: Mode) -> tuple[Maps, Array]:
    maps = network.encode_windows(x, mode)
    return maps, network.contextualize(network.context_maps(maps), mode)


def _read_at_once(
    network: Network, inputs: Sequence[Array], modes: Sequence[Mode]
) -> list[tuple[Maps, Array]]:
    def read(x: Array, key: Array, source: Any) -> tuple[Any, Any]:
        copy = nnx.clone(network)
        mode = _Mapped(batch_stats=True, key=key, source=source, draws=modes[0].draws, each=modes)
        found = _read(copy, x, mode)
        for own in modes:
            own.draws, own.rematerialize = mode.draws, mode.rematerialize
        return found, nnx.state(copy, nnx.BatchStat)

    columns = inputs, [mode.key for mode in modes], [mode.source for mode in modes]
    found, stats = jax.vmap(read, out_axes=(0, None), axis_name=_AXIS)(*map(jnp.array, columns))
    nnx.update(network, stats)
    return [jax.tree.map(lambda array, i=i: array[i], found) for i in range(len(modes))]


@dataclass(kw_only=True)
class _Mapped(Mode):
    """Stands for ``each`` of some modes under ``vmap``."""

    each: Sequence[Mode]

    def blend(self, running: Moments, seen: Moments, momentum: float) -> Moments:
        means, variances = jax.lax.all_gather(jax.lax.stop_gradient(seen), _AXIS)
        for i, mode in enumerate(self.each):
            running = mode.blend(running, (means[i], variances[i]), momentum)
        return running
