"""A fixed linear correction of the logits, fitted to one sleeper."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.addons.base import Addon
from sleepjax.networks.base import Network
from sleepjax.networks.layers.weights import Rng, statistic


@dataclass(frozen=True, kw_only=True)
class ResidualHead(Addon):
    """A linear layer on the features, whose output is added to the classifier's logits.

    It starts at zero, and no optimiser moves it.
    """

    def attach(self, network: Network, rng: Rng) -> None:
        network.residual_head = _Linear(network.context.dim, network.spec.n_classes)


class _Linear(nnx.Module):
    def __init__(self, dim: int, n_classes: int) -> None:
        self.kernel = statistic(np.zeros((dim, n_classes)))
        self.bias = statistic(np.zeros(n_classes))

    def __call__(self, features: Float[Array, "b p d"]) -> Float[Array, "b p classes"]:
        return jnp.matmul(features, self.kernel[...], precision="highest") + self.bias[...]
