"""The three parts that a network is made of, and what a forward pass gives."""

from typing import NamedTuple

from flax import nnx
from jaxtyping import Array, Float

from sleepjax.losses.classification import cross_entropy
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng

Maps = tuple[Array, ...]
"""An encoder's output at each depth, shallowest first."""


class Output(NamedTuple):
    """One forward pass. Under ``jit``, what goes unused costs nothing.

    Attributes
    ----------
    maps : tuple of arrays of shape (b, l, t, d)
        The encoder's maps at each depth, shallowest first.
    embeddings : tuple of arrays of shape (b, l, d)
        The same, averaged within each epoch.
    features : array of shape (b, p, d)
        Each predicted epoch in its context.
    logits : array of shape (b, p, classes)
        Each predicted epoch's scores before the softmax.
    """

    maps: Maps
    embeddings: tuple[Float[Array, "b l d"], ...]
    features: Float[Array, "b p d"]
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
        """A transform that always runs in float32, such as a spectrogram.

        Parameters
        ----------
        x : array of shape (n, ...)
            Lone epochs, each of shape ``spec.shape``.

        Returns
        -------
        array of shape (n, ...)
            What the encoder is called on. By default it is ``x``.
        """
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
        """The supervised loss. By default it is the cross-entropy of the logits.

        Parameters
        ----------
        features : array of shape (b, p, d)
            What the classifier read.
        logits : array of shape (b, p, classes)
            What it gave.
        y : array of shape (b, p) or (b, p, classes)
            Classes, with -1 for unscored; or probabilities, all zero for unscored.
        mode : Mode
            That of the forward pass.

        Returns
        -------
        scalar array
            The loss over the scored epochs.
        """
        return cross_entropy(logits, y)


class LinearClassifier(Classifier):
    """One linear layer.

    Parameters
    ----------
    dim : int
        Width of the features.
    n_classes : int
        Logits for each epoch.
    rng : numpy.random.Generator
        Draws the weights.
    """

    def __init__(self, dim: int, n_classes: int, rng: Rng) -> None:
        self.linear = Linear(dim, n_classes, rng)

    def __call__(self, features: Float[Array, "b p d"], mode: Mode) -> Float[Array, "b p classes"]:
        return self.linear(features)
