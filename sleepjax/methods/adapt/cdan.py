"""Conditional domain-adversarial training (Long et al. 2018)."""

from dataclasses import dataclass

import jax
from jaxtyping import Array, Float

from sleepjax.losses.classification import entropy
from sleepjax.methods.adapt.adversarial import Adversarial
from sleepjax.methods.adapt.alignment import Domain, Terms
from sleepjax.methods.state import Model
from sleepjax.networks.base import Network


@dataclass(frozen=True, kw_only=True)
class CDAN(Adversarial):
    """The discriminator sees the outer product of the features and the class probabilities.

    This is ``cdan``: conditional domain-adversarial training (Long et al. 2018).

    Attributes
    ----------
    entropy_weight : float
        Weight of the entropy of the target's predictions.
    """

    entropy_weight: float = 0.1

    def evidence(self, domain: Domain) -> Float[Array, "b p width"]:
        probabilities = jax.lax.stop_gradient(jax.nn.softmax(domain.output.logits))
        product = probabilities[..., None] * domain.output.features[:, :, None]
        return product.reshape(*domain.mask.shape, -1)

    def evidence_width(self, network: Network) -> int:
        return network.spec.n_classes * network.context.dim

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        doubt = entropy(target.output.logits, target.mask)
        return {**super().terms(model, source, target), "entropy": (self.entropy_weight, doubt)}
