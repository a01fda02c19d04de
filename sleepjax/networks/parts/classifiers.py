"""Classifiers that several networks share."""

from itertools import pairwise
from typing import Literal

import jax
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.core.stages import STAGE_NAMES
from sleepjax.losses.classification import cross_entropy
from sleepjax.networks.base import Classifier, LinearClassifier
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng

Head = Literal["linear", "tapered"]
"""One linear layer, or SF-UIDA's three, which narrow to a half and a quarter of the width."""

StageWeights = tuple[float, float, float, float, float]
"""The weight in the loss of W, N1, N2, N3 and REM. A class of another name has weight 1."""

EQUAL_WEIGHTS: StageWeights = (1.0, 1.0, 1.0, 1.0, 1.0)


def make_classifier(
    head: Head, dim: int, spec: InputSpec, weights: StageWeights, rng: Rng
) -> Classifier:
    """A classifier of ``dim`` features whose loss weighs the stages."""
    require(any(weights), "The network option stage_weights needs a value above 0.")
    classifier = (_Linear if head == "linear" else _Tapered)(dim, spec.n_classes, rng)
    by_name = dict(zip(STAGE_NAMES, weights, strict=True))
    classifier.class_weights = tuple(by_name.get(name, 1.0) for name in spec.class_names)
    return classifier


class _Weighted(Classifier):
    class_weights: tuple[float, ...]

    def loss(self, features: Array, logits: Array, y: Array, mode: Mode) -> Float[Array, ""]:
        return cross_entropy(logits, y, class_weights=self.class_weights)


class _Linear(_Weighted, LinearClassifier):
    pass


class _Tapered(_Weighted):
    def __init__(self, dim: int, n_classes: int, rng: Rng) -> None:
        widths = dim, max(dim // 2, 1), max(dim // 4, 1)
        self.hidden = nnx.List([Linear(a, b, rng) for a, b in pairwise(widths)])
        self.output = Linear(widths[-1], n_classes, rng, bias=False)

    def __call__(self, features: Float[Array, "b p d"], mode: Mode) -> Float[Array, "b p classes"]:
        for layer in self.hidden:
            features = jax.nn.gelu(dropout(layer(features), 0.1, mode), approximate=False)
        return self.output(features)
