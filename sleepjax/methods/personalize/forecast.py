"""Forecasting the end of a sequence from its start: the head of ``sf-uida`` and ``cpc-adapt``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core.errors import require
from sleepjax.losses.contrastive import unit
from sleepjax.methods.personalize.source_free import SourceFree, sequence_dim
from sleepjax.networks.base import Network
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.transformer import TransformerLayer, sinusoids
from sleepjax.networks.layers.weights import Rng

_DROPOUT, _ATTENTION_DROPOUT = 0.1, 0.25

SMALL_FORECASTER: Mapping[str, Any] = {"width": 16, "attention_heads": 2, "repeats": 1}


@dataclass(frozen=True, kw_only=True)
class Forecasting(SourceFree):
    """A method that reads all but the last ``horizon`` epochs of a sequence, and forecasts those.

    Attributes
    ----------
    horizon : int
        Epochs at the end of a sequence that are forecast: K in SF-UIDA.
    width : int
        Widest latent vector. A network's wider ones are projected to it.
    attention_heads : int
        Heads of the transformer layer that summarises the earlier epochs.
    repeats : int
        How many times that one layer is applied.
    head_learning_rate : float
        Learning rate of the transformer and the predictors; the schedule's is the network's.
    """

    horizon: int = 3
    width: int = 256
    attention_heads: int = 8
    repeats: int = 3
    head_learning_rate: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("horizon", "width", "attention_heads", "repeats")
        self._require_positive("head_learning_rate")
        require(
            self.horizon < self.length,
            f"horizon ({self.horizon}) must be below length ({self.length}).",
        )
        require(
            self.width % self.attention_heads == 0,
            f"width ({self.width}) must be a multiple of attention_heads ({self.attention_heads}).",
        )


class Forecaster(nnx.Module):
    """A transformer's summary of the past, and a predictor for each step ahead."""

    def __init__(self, config: Forecasting, network: Network, rng: Rng, *, linear: bool) -> None:
        self.horizon, self.repeats = config.horizon, config.repeats
        given, heads = sequence_dim(network), config.attention_heads
        dim = min(-(-given // heads) * heads, config.width)
        self.project: Any = nnx.data(None if dim == given else Linear(given, dim, rng))
        self.layer = TransformerLayer(
            dim,
            heads,
            4 * dim,
            rng,
            pre_norm=True,
            scale=dim**-0.5,
            rate=_DROPOUT,
            attention_rate=_ATTENTION_DROPOUT,
        )
        self.predictors = nnx.List(
            [_Predictor(dim, None if linear else 4 * dim, rng) for _ in range(config.horizon)]
        )

    def latents(self, sequence: Float[Array, "b l given"]) -> Float[Array, "b l d"]:
        """A unit vector for each epoch."""
        return unit(sequence if self.project is None else self.project(sequence))

    def __call__(self, latents: Float[Array, "b l d"], mode: Mode) -> Float[Array, "horizon b d"]:
        """Forecasts of the last ``horizon`` latents, which it does not read."""
        x = latents[:, : -self.horizon]
        places = sinusoids(range(x.shape[1]), x.shape[2])
        for _ in range(self.repeats):
            x = self.layer(dropout(x + places, _DROPOUT, mode), mode)
        return jnp.stack([predictor(x[:, -1], mode) for predictor in self.predictors])


class _Predictor(nnx.Module):
    def __init__(self, dim: int, hidden: int | None, rng: Rng) -> None:
        self.expand: Any = nnx.data(hidden and Linear(dim, hidden, rng))
        self.output = Linear(hidden or dim, dim, rng)

    def __call__(self, x: Float[Array, "b d"], mode: Mode) -> Float[Array, "b d"]:
        if self.expand is not None:
            x = jax.nn.gelu(dropout(self.expand(x), _DROPOUT, mode), approximate=False)
        return self.output(x)
