"""A linear classifier straight on the encoder."""

from dataclasses import dataclass

from jaxtyping import Array, Float

from sleepjax.networks.addons.base import Addon
from sleepjax.networks.base import Context, LinearClassifier, Maps, Network
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng


@dataclass(frozen=True, kw_only=True)
class LinearProbe(Addon):
    """Drop the network's context, and classify each epoch's deepest embedding linearly."""

    def attach(self, network: Network, rng: Rng) -> None:
        dim = network.encoder.dims[-1]
        network.context = _Pooled(dim)
        network.classifier = LinearClassifier(dim, network.spec.n_classes, rng)
        network.joins_epochs = network.pools_statistics = False


class _Pooled(Context):
    def __init__(self, dim: int) -> None:
        self.dim, self.window, self.positions = dim, 1, (0,)

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b 1 d"]:
        return maps[0].mean(2)
