"""What every network offers to every method.

A network is an encoder of single epochs, a context over a window of them, and a classifier.
Axes: ``b`` windows, ``l`` epochs of a window, ``p`` predicted positions, ``n`` lone epochs,
``t`` steps within an epoch, ``d`` width.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Num

from sleepjax.core import InputSpec
from sleepjax.losses.classification import cross_entropy
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import split_rows
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule

Maps = tuple[Array, ...]
"""An encoder's output at each depth, shallowest first."""


class Output(NamedTuple):
    """One forward pass. Under ``jit``, what goes unused costs nothing."""

    maps: Maps
    """The encoder's maps at each depth, each (b, l, t, d)."""
    embeddings: tuple[Float[Array, "b l d"], ...]
    """The same, pooled within each epoch."""
    features: Float[Array, "b p d"]
    """Each predicted epoch in its context."""
    logits: Float[Array, "b p classes"]

    @property
    def sequence(self) -> Float[Array, "b l d"]:
        """A vector for every epoch: the features if all have one, else the deepest embedding."""
        deepest = self.embeddings[-1]
        return self.features if self.features.shape[1] == deepest.shape[1] else deepest


class Encoder(nnx.Module):
    """Maps single epochs to an (n, t, d) array at each depth; ``dims`` lists each ``d``."""

    dims: tuple[int, ...]

    def front_end(self, x: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        """A transform that always runs in float32, such as a spectrogram."""
        return x

    def __call__(self, x: Float[Array, "n ..."], mode: Mode) -> Maps:
        raise NotImplementedError


class Context(nnx.Module):
    """Maps one window's (b, window, t, d) maps to (b, len(positions), dim) features.

    It reads only the maps at the depths in ``levels``, and is given only those.
    """

    dim: int
    window: int
    positions: tuple[int, ...]
    levels: tuple[int, ...] = (-1,)
    stride: int | None = None
    """Epochs between overlapping windows at inference; None means a quarter of a window."""

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        raise NotImplementedError


class Classifier(nnx.Module):
    """Maps one window's features to logits, and owns the loss on them."""

    def __call__(self, features: Float[Array, "b p d"], mode: Mode) -> Float[Array, "b p classes"]:
        raise NotImplementedError

    def loss(self, features: Array, logits: Array, y: Array, mode: Mode) -> Float[Array, ""]:
        """Loss against ``y``, as :func:`cross_entropy` takes it; ``logits`` are this layer's."""
        return cross_entropy(logits, y)


class LinearClassifier(Classifier):
    """One linear layer."""

    def __init__(self, dim: int, n_classes: int, rng: Rng) -> None:
        self.linear = Linear(dim, n_classes, rng)

    def __call__(self, features: Float[Array, "b p d"], mode: Mode) -> Float[Array, "b p classes"]:
        return self.linear(features)


@dataclass(frozen=True, kw_only=True)
class NetworkConfig:
    """The options of a network; each network subclasses this.

    Attributes
    ----------
    precision : {"float32", "bfloat16"}
        Type of the activations. Weights, statistics, losses and solves stay float32.
    rematerialize : bool
        Recompute the activations of convolution blocks and transformer layers in the backward
        pass, to save memory.
    """

    presets: ClassVar[Mapping[str, Mapping[str, Any]]]
    """Fields that each preset changes from the defaults."""
    schedules: ClassVar[Mapping[str, Schedule]]
    """How to train each preset with its own supervised loss."""
    any_channels: ClassVar[bool] = False
    """Whether the same weights read any number of channels, in any order."""
    undoes_filters: ClassVar[bool] = False
    """Whether a gain or a filter on a channel leaves its predictions much as they are."""

    precision: Literal["float32", "bfloat16"] = "float32"
    rematerialize: bool = False

    def build(self, spec: InputSpec, rng: Rng) -> "Network":
        """Make the network, or raise ``InputError`` if it cannot read ``spec``."""
        raise NotImplementedError


class Network(nnx.Module):
    """Encoder, context and classifier. Inputs are (b, l, *spec.shape), channels last.

    ``l`` may be any multiple of :attr:`window`; each window is then read on its own.
    ``align``, if set, is a layer that maps each epoch to another of the same shape first, and
    ``residual_head`` one that maps the features to a correction of the logits.
    """

    joins_epochs: bool = False
    """Whether an epoch's maps depend on its neighbours, and so cannot be computed just once."""
    pools_statistics: bool = False
    """Whether it takes statistics over a window, which padding and flat epochs would distort."""

    def __init__(
        self,
        config: NetworkConfig,
        spec: InputSpec,
        encoder: Encoder,
        context: Context,
        classifier: Classifier,
    ) -> None:
        self.config, self.spec = config, spec
        self.align: Any = nnx.data(None)
        self.residual_head: Any = nnx.data(None)
        self.encoder, self.context, self.classifier = encoder, context, classifier

    @property
    def window(self) -> int:
        return self.context.window

    @property
    def _maps_a_window(self) -> int:
        return 1 if self.joins_epochs else self.window

    def length_for(self, epochs: int) -> int:
        """The shortest input length that holds ``epochs``."""
        return -(-epochs // self.window) * self.window

    def positions(self, length: int | None = None) -> np.ndarray:
        """Which of ``length`` epochs (one window by default) get a prediction."""
        starts = np.arange(0, length or self.window, self.window)
        return (starts[:, None] + np.asarray(self.context.positions)).ravel()

    def predicted(self, values: Num[Array, "b l ..."]) -> Num[Array, "b p ..."]:
        """The labels, mask or other per-epoch values at the predicted positions."""
        positions = self.positions(values.shape[1])
        return values if len(positions) == values.shape[1] else values[:, positions]

    def __call__(
        self,
        x: Float[Array, "b l ..."],
        mode: Mode | None = None,
        mask: Bool[Array, "b l"] | None = None,
    ) -> Output:
        """Run the network. Where ``mask`` is False, it reads the nearest other epoch instead."""
        mode = mode or Mode()
        maps = self.encode_windows(x if mask is None else fill_masked(x, mask), mode)
        features = self.contextualize(self.context_maps(maps), mode)
        return Output(maps, self.pool(maps), features, self.classify(features, mode))

    @jax.named_scope("network.encoder")
    def encode(self, x: Float[Array, "n ..."], mode: Mode) -> Maps:
        """The (n, t, d) maps of lone epochs."""
        mode.rematerialize = self.config.rematerialize
        x = split_rows(x)
        x = self.encoder.front_end(x if self.align is None else self.align(x))
        return self.encoder(x.astype(self.config.precision), mode)

    def embed(self, x: Float[Array, "n ..."], mode: Mode) -> tuple[Float[Array, "n d"], ...]:
        """The embedding of lone epochs at each depth."""
        return tuple(m.mean(1, jnp.float32) for m in self.encode(x, mode))

    def encode_windows(self, x: Float[Array, "b l ..."], mode: Mode) -> Maps:
        maps = self.encode(x.reshape(-1, *x.shape[2:]), mode)
        return tuple(split_rows(m.reshape(*x.shape[:2], *m.shape[1:])) for m in maps)

    def pool(self, maps: Maps) -> tuple[Float[Array, "b l d"], ...]:
        return tuple(m.mean(2, jnp.float32) for m in maps)

    def context_maps(self, maps: Maps) -> Maps:
        """Those of the encoder's maps that the context reads."""
        return tuple(maps[level] for level in self.context.levels)

    @jax.named_scope("network.context")
    def contextualize(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        """Features from the :meth:`context_maps` of windows."""
        mode.rematerialize = self.config.rematerialize
        windows = tuple(_fold(m.astype(self.config.precision), self._maps_a_window) for m in maps)
        return self.context(windows, mode).reshape(len(maps[0]), -1, self.context.dim).astype("f4")

    @jax.named_scope("network.classifier")
    def classify(
        self, features: Float[Array, "b p d"], mode: Mode, classifier: Classifier | None = None
    ) -> Float[Array, "b p classes"]:
        """Logits from the network's classifier, or from a copy of it that a method holds."""
        classifier = self.classifier if classifier is None else classifier
        logits = classifier(_fold(features, len(self.context.positions)), mode)
        logits = logits.reshape(*features.shape[:2], -1)
        return logits if self.residual_head is None else logits + self.residual_head(features)

    def classification_loss(
        self, features: Array, logits: Array, y: Num[Array, "b p ..."], mode: Mode
    ) -> Float[Array, ""]:
        """The classifier's loss against the labels of the predicted positions."""
        size = len(self.context.positions)
        return self.classifier.loss(
            _fold(features, size), _fold(logits, size), _fold(y, size), mode
        )

    def penalty(self, output: Output, mode: Mode) -> Float[Array, ""] | float:
        """Terms of the network's own loss that need no labels, such as a reconstruction."""
        return 0.0

    def loss(self, output: Output, y: Num[Array, "b l ..."], mode: Mode) -> Float[Array, ""]:
        """The network's own supervised loss. Labels of -1, or all-zero soft ones, are skipped."""
        fit = self.classification_loss(output.features, output.logits, self.predicted(y), mode)
        return fit + self.penalty(output, mode)


@jax.named_scope("input")
def fill_masked(x: Num[Array, "b l ..."], mask: Bool[Array, "b l"]) -> Num[Array, "b l ..."]:
    """Replace each masked epoch by the nearest unmasked one of its row, or by zeros if none."""
    if mask.shape[1] > 1:
        place = jnp.arange(mask.shape[1])
        distance = jnp.where(mask[:, None], jnp.abs(place[:, None] - place), len(place))
        x = jax.vmap(lambda row, nearest: row[nearest])(x, distance.argmin(-1))
    return jnp.where(mask.any(1).reshape(-1, *[1] * (x.ndim - 1)), x, 0)


def _fold(values: Array, size: int) -> Array:
    """Cut the second axis into rows of ``size``."""
    if values.shape[1] % size:
        raise ValueError(f"Expected a multiple of {size} epochs a row, got {values.shape[1]}.")
    return split_rows(values.reshape(-1, size, *values.shape[2:]))
