"""Domain-adversarial training (Ganin et al. 2016)."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array

from sleepjax.losses.adversarial import domain_loss
from sleepjax.methods.adapt.adversarial import Adversarial
from sleepjax.methods.state import State


@dataclass(frozen=True, kw_only=True)
class DANN(Adversarial):
    """Climb the discriminator's own loss, which is what a gradient reversal layer does.

    The strength rises as 2 / (1 + exp(−10p)) − 1 with the share p of the phase that is done.

    This is ``dann``: domain-adversarial training (Ganin et al. 2016).
    """

    alternates = False

    def confusion(self, judged: tuple[Array, Array, Array, Array], state: State) -> Array:
        return -jnp.tanh(5 * state.progress) * domain_loss(*judged)
