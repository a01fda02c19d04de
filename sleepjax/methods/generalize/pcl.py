"""Proxy-based contrastive learning (Yao et al. 2022)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

from flax import nnx
from jaxtyping import Array

from sleepjax.core.errors import require
from sleepjax.losses.classification import cross_entropy
from sleepjax.losses.contrastive import unit
from sleepjax.losses.proxy import proxy_contrastive
from sleepjax.methods.base import Phase, Stream
from sleepjax.methods.generalize.lone_epochs import lone_epoch_phase
from sleepjax.methods.generalize.two_stage import TwoStage
from sleepjax.methods.state import Batch, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import signal, view
from sleepjax.networks.base import Network
from sleepjax.networks.layers.linear import MLP, Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng


@dataclass(frozen=True, kw_only=True)
class PCL(TwoStage):
    """Cross-entropy, and a contrast in which each epoch's only positive is its stage's proxy.

    A stage's proxy is a linear map of the classifier's weights for it.

    This is ``pcl``: proxy-based contrastive learning (Yao et al. 2022).

    Attributes
    ----------
    weight : float
        Weight of the contrastive term, beside the cross-entropy.
    scale : float
        The factor on its cosines: an inverse temperature.
    projection : int
        Width of the projected embeddings and proxies.
    """

    weight: float = 1.0
    scale: float = 12.0
    projection: int = 128

    def __post_init__(self) -> None:
        require(self.weight >= 0, f"weight must not be negative, got {self.weight}.")
        require(self.scale > 0, f"scale must be above 0, got {self.scale}.")
        require(self.projection > 0, f"projection must be above 0, got {self.projection}.")

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        dim = network.encoder.dims[-1]
        return {
            "stage": Linear(dim, network.spec.n_classes, rng, bias=False),
            "project": MLP((dim, self.projection, self.projection), rng),
            "proxy": Linear(dim, self.projection, rng, bias=False),
        }

    def encoder_phase(self, blueprint: Blueprint) -> Phase:
        def loss(model: Model, batch: Batch, state: State) -> tuple[Array, Metrics]:
            x = view(model.network, batch, self.augmentation, state.key)
            return self._loss(model, x[:, 0], batch["y"][:, 0], Mode.train(state.key))

        def criterion(model: Model, batch: Batch) -> Array:
            return self._loss(model, signal(batch)[:, 0], batch["y"][:, 0], Mode())[0]

        stream = Stream(batch_size=self.encoder.batch_size)
        return lone_epoch_phase(
            blueprint, loss, criterion, name="proxy", schedule=self.encoder, stream=stream
        )

    def _loss(self, model: Model, x: Array, y: Array, mode: Mode) -> tuple[Array, Metrics]:
        heads, embedding = model.heads, model.network.embed(x, mode)[-1]
        fit = cross_entropy(heads["stage"](embedding), y)
        proxies = unit(heads["proxy"](cast(Linear, heads["stage"]).kernel[...].T))
        proxy = proxy_contrastive(unit(heads["project"](embedding)), proxies, y, scale=self.scale)
        return fit + self.weight * proxy, {"cross_entropy": fit, "proxy": proxy}
