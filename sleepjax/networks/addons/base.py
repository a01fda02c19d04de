"""What an add-on is."""

from dataclasses import dataclass

from sleepjax.networks.base import Network
from sleepjax.networks.layers.weights import Rng


@dataclass(frozen=True, kw_only=True)
class Addon:
    """A frozen config that changes a freshly built network. Prediction needs what it adds."""

    def attach(self, network: Network, rng: Rng) -> None:
        """Replace or wrap the network's ``align``, ``context`` or ``classifier`` in place.

        Parameters
        ----------
        network : Network
            Changed in place.
        rng : numpy.random.Generator
            Draws the weights of any new layer.
        """
        raise NotImplementedError
