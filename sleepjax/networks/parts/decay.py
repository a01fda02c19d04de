"""An L2 penalty on chosen weights, as part of a network's own loss."""

import re
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.networks.base import Network, Output
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.variables import split


class DecayedNetwork(Network):
    """Adds ``config.l2`` × ½‖θ‖² over the parameters in whose path ``decayed`` is found."""

    decayed: ClassVar[str]

    def penalty(self, output: Output, mode: Mode) -> Float[Array, ""] | float:
        weight = vars(self.config)["l2"]
        if not weight:
            return 0.0
        chosen = (array for path, array in split(self)[0].items() if re.search(self.decayed, path))
        return weight / 2 * sum(jnp.square(array).sum() for array in chosen)
