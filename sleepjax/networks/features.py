"""A small sequence model for feature vectors."""

from dataclasses import dataclass
from itertools import pairwise

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.networks.base import Context, Encoder, Maps, Network, NetworkConfig
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.gru import BiGRU
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.norm import BatchNorm
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.classifiers import EQUAL_WEIGHTS, StageWeights, make_classifier
from sleepjax.networks.schedule import Schedule


def _schedule(batch_size: int, steps: int) -> Schedule:
    return Schedule(
        batch_size=batch_size,
        steps=steps,
        optimizer="adamw",
        learning_rate=8e-3,
        weight_decay=0.05,
        decay="cosine",
    )


@dataclass(frozen=True, kw_only=True)
class Features(NetworkConfig):
    """Dense layers with batch norm for each epoch, then a bidirectional GRU.

    The network is our own, so ``paper`` is only the larger of its sizes.

    Attributes
    ----------
    widths : tuple of int
        Units in each of the encoder's layers; each is one depth.
    hidden : int
        Units of the GRU in each direction.
    window : int
        Epochs that the GRU reads at once.
    dropout : float
        Dropout rate on the embeddings that the context reads.
    stage_weights : tuple of float
        The weight in the loss of W, N1, N2, N3 and REM.
    """

    presets = {"paper": {}, "small": {"widths": (64, 64), "hidden": 32}}
    schedules = {"paper": _schedule(32, 1500), "small": _schedule(16, 700)}

    widths: tuple[int, ...] = (128, 128)
    hidden: int = 64
    window: int = 32
    dropout: float = 0.1
    stage_weights: StageWeights = EQUAL_WEIGHTS

    def build(self, spec: InputSpec, rng: Rng) -> Network:
        require(not spec.is_waveform, f"The features network cannot read {spec}.")
        context = _Recurrence(self, rng)
        classifier = make_classifier("linear", context.dim, spec, self.stage_weights, rng)
        return Network(self, spec, _Encoder(self, spec.shape[0], rng), context, classifier)


class _Encoder(Encoder):
    def __init__(self, config: Features, n_features: int, rng: Rng) -> None:
        self.dims = config.widths
        self.input_norm = BatchNorm(n_features, learn_bias=False)
        sizes = pairwise((n_features, *config.widths))
        self.layers = nnx.List([Linear(a, b, rng, bias=False) for a, b in sizes])
        self.norms = nnx.List([BatchNorm(width) for width in config.widths])

    def __call__(self, x: Float[Array, "n features"], mode: Mode) -> Maps:
        x, maps = self.input_norm(x, mode), []
        for layer, norm in zip(self.layers, self.norms, strict=True):
            x = jax.nn.relu(norm(layer(x), mode))
            maps.append(x[:, None])
        return tuple(maps)


class _Recurrence(Context):
    """Each epoch's own embedding beside the GRU's reading of its neighbours."""

    def __init__(self, config: Features, rng: Rng) -> None:
        self.window, self.positions = config.window, tuple(range(config.window))
        self.dim, self.rate = config.widths[-1] + 2 * config.hidden, config.dropout
        self.gru = BiGRU(config.widths[-1], config.hidden, rng)

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        x = dropout(maps[0][:, :, 0], self.rate, mode)
        return jnp.concatenate([x, self.gru(x)], -1)
