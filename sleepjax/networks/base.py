"""What every network offers to every method.

A network is an encoder of single epochs, a context over a window of them, and a classifier.
Axes: ``b`` windows, ``l`` epochs of a window, ``p`` predicted positions, ``n`` lone epochs,
``t`` steps within an epoch, ``d`` width.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Num

from sleepjax.core import InputSpec
from sleepjax.networks.interface import Classifier, Context, Encoder, Maps, Output
from sleepjax.networks.interface import LinearClassifier as LinearClassifier
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import split_rows
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class NetworkConfig:
    """The options of a network; each network subclasses this.

    Attributes
    ----------
    precision : {"float32", "bfloat16"}
        Type of the activations: ``"bfloat16"`` is mixed precision. Weights, statistics, losses and
        solves stay float32.
    rematerialize : bool
        Gradient checkpointing: recompute the activations of convolution blocks and transformer
        layers in the backward pass, to save memory.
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
        """Make the network, or raise ``InputError`` if it cannot read this input.

        Parameters
        ----------
        spec : InputSpec
            The sampling rate, channels or features, and classes.
        rng : numpy.random.Generator
            Draws the weights.

        Returns
        -------
        Network
            With no add-ons.
        """
        raise NotImplementedError


class Network(nnx.Module):
    """Encoder, context and classifier. Inputs are ``(b, l, *spec.shape)``, channels last.

    ``l`` may be any multiple of :attr:`window`; each window is then read on its own.
    ``align``, if set, is a layer that maps each epoch to another of the same shape first, and
    ``residual_head`` one that maps the features to a correction of the logits.

    Parameters
    ----------
    config : NetworkConfig
        The options that it was built from.
    spec : InputSpec
        The input that it reads.
    encoder : Encoder
        Maps each epoch alone.
    context : Context
        Reads the maps of a window.
    classifier : Classifier
        Maps the features to logits.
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
        """Epochs that the context reads at once."""
        return self.context.window

    @property
    def _maps_a_window(self) -> int:
        return 1 if self.joins_epochs else self.window

    def length_for(self, epochs: int) -> int:
        """The shortest input length, a multiple of the window, that holds some epochs.

        Parameters
        ----------
        epochs : int
            How many it must hold.
        """
        return -(-epochs // self.window) * self.window

    def positions(self, length: int | None = None) -> np.ndarray:
        """The indices, of shape (p,), of the epochs in a row that get a prediction.

        Parameters
        ----------
        length : int or None
            Epochs in the row; one window by default.
        """
        starts = np.arange(0, length or self.window, self.window)
        return (starts[:, None] + np.asarray(self.context.positions)).ravel()

    def predicted(self, values: Num[Array, "b l ..."]) -> Num[Array, "b p ..."]:
        """Values at the predicted positions, of shape (b, p, ...).

        Parameters
        ----------
        values : array of shape (b, l, ...)
            Labels, a mask or anything else with an entry for each epoch.
        """
        positions = self.positions(values.shape[1])
        return values if len(positions) == values.shape[1] else values[:, positions]

    def __call__(
        self,
        x: Float[Array, "b l ..."],
        mode: Mode | None = None,
        mask: Bool[Array, "b l"] | None = None,
    ) -> Output:
        """Run the network, and return its :class:`Output`.

        Parameters
        ----------
        x : array of shape (b, l, ...)
            Windows of epochs, each of shape ``spec.shape``.
        mode : Mode or None
            Inference by default.
        mask : bool array of shape (b, l) or None
            Where it is False, the nearest other epoch is read instead.
        """
        mode = mode or Mode()
        maps = self.encode_windows(x if mask is None else fill_masked(x, mask), mode)
        features = self.contextualize(self.context_maps(maps), mode)
        return Output(maps, self.pool(maps), features, self.classify(features, mode))

    @jax.named_scope("network.encoder")
    def encode(self, x: Float[Array, "n ..."], mode: Mode) -> Maps:
        """The maps of lone epochs: an array of shape (n, t, d) for each depth.

        Parameters
        ----------
        x : array of shape (n, ...)
            Epochs, each of shape ``spec.shape``.
        mode : Mode
            Training or inference.
        """
        mode.rematerialize = self.config.rematerialize
        x = split_rows(x)
        x = self.encoder.front_end(x if self.align is None else self.align(x))
        return self.encoder(x.astype(self.config.precision), mode)

    def embed(self, x: Float[Array, "n ..."], mode: Mode) -> tuple[Float[Array, "n d"], ...]:
        """The embeddings of lone epochs: an array of shape (n, d) for each depth.

        Parameters
        ----------
        x : array of shape (n, ...)
            Epochs, each of shape ``spec.shape``.
        mode : Mode
            Training or inference.
        """
        return tuple(m.mean(1, jnp.float32) for m in self.encode(x, mode))

    def encode_windows(self, x: Float[Array, "b l ..."], mode: Mode) -> Maps:
        """The maps of windows: an array of shape (b, l, t, d) for each depth.

        Parameters
        ----------
        x : array of shape (b, l, ...)
            Windows of epochs, each of shape ``spec.shape``.
        mode : Mode
            Training or inference.
        """
        maps = self.encode(x.reshape(-1, *x.shape[2:]), mode)
        return tuple(split_rows(m.reshape(*x.shape[:2], *m.shape[1:])) for m in maps)

    def pool(self, maps: Maps) -> tuple[Float[Array, "b l d"], ...]:
        """Each epoch's mean over time: an array of shape (b, l, d) for each depth.

        Parameters
        ----------
        maps : tuple of arrays
            From :meth:`encode_windows`.
        """
        return tuple(m.mean(2, jnp.float32) for m in maps)

    def context_maps(self, maps: Maps) -> Maps:
        """Those of the encoder's maps that the context reads.

        Parameters
        ----------
        maps : tuple of arrays
            From :meth:`encode_windows`, one for each depth.
        """
        return tuple(maps[level] for level in self.context.levels)

    @jax.named_scope("network.context")
    def contextualize(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        """The features of the predicted epochs in their context, of shape (b, p, d).

        Parameters
        ----------
        maps : tuple of arrays
            From :meth:`context_maps`.
        mode : Mode
            Training or inference.
        """
        mode.rematerialize = self.config.rematerialize
        windows = tuple(_fold(m.astype(self.config.precision), self._maps_a_window) for m in maps)
        return self.context(windows, mode).reshape(len(maps[0]), -1, self.context.dim).astype("f4")

    @jax.named_scope("network.classifier")
    def classify(
        self, features: Float[Array, "b p d"], mode: Mode, classifier: Classifier | None = None
    ) -> Float[Array, "b p classes"]:
        """The logits, of shape (b, p, classes).

        Parameters
        ----------
        features : array of shape (b, p, d)
            From :meth:`contextualize`.
        mode : Mode
            Training or inference.
        classifier : Classifier or None
            A copy that a method holds, to use in place of the network's own.
        """
        classifier = self.classifier if classifier is None else classifier
        logits = classifier(_fold(features, len(self.context.positions)), mode)
        logits = logits.reshape(*features.shape[:2], -1)
        return logits if self.residual_head is None else logits + self.residual_head(features)

    def classification_loss(
        self, features: Array, logits: Array, y: Num[Array, "b p ..."], mode: Mode
    ) -> Float[Array, ""]:
        """The classifier's scalar loss, without the network's :meth:`penalty`.

        Parameters
        ----------
        features, logits : array of shape (b, p, d) and (b, p, classes)
            Those of an :class:`Output`.
        y : array of shape (b, p) or (b, p, classes)
            The labels of the predicted positions, as :meth:`predicted` gives them.
        mode : Mode
            That of the forward pass.
        """
        size = len(self.context.positions)
        return self.classifier.loss(
            _fold(features, size), _fold(logits, size), _fold(y, size), mode
        )

    def penalty(self, output: Output, mode: Mode) -> Float[Array, ""] | float:
        """The sum of the terms of its own loss that need no labels, such as a reconstruction.

        Parameters
        ----------
        output : Output
            A forward pass.
        mode : Mode
            That pass's mode.
        """
        return 0.0

    def loss(self, output: Output, y: Num[Array, "b l ..."], mode: Mode) -> Float[Array, ""]:
        """The network's own supervised loss, with its :meth:`penalty`, as a scalar.

        Parameters
        ----------
        output : Output
            A forward pass.
        y : array of shape (b, l) or (b, l, classes)
            Classes, with -1 for unscored; or probabilities, all zero for unscored.
        mode : Mode
            That pass's mode.
        """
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
