"""Supervised contrastive learning, as SleePyCo (Lee et al. 2024) uses it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float, Int

from sleepjax.core.errors import require
from sleepjax.losses.contrastive import supervised_contrastive, unit
from sleepjax.methods.base import Phase, Stream
from sleepjax.methods.generalize.lone_epochs import lone_epoch_phase
from sleepjax.methods.generalize.two_stage import TwoStage
from sleepjax.methods.state import Batch, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import signal, view
from sleepjax.networks.base import Network
from sleepjax.networks.layers.linear import MLP
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng


@dataclass(frozen=True, kw_only=True)
class SupCon(TwoStage):
    """Contrast two views of each epoch by stage, then train the sequence classifier.

    This is ``supcon``: supervised contrastive learning, as SleePyCo (Lee et al. 2024) uses it.

    Attributes
    ----------
    levels : tuple of int
        Depths of the encoder to contrast, counted back from -1, the deepest. For SleePyCo,
        -1, -2 and -3 are c5, c4 and c3. Depths that the encoder lacks are passed over.
    temperature : float
        τ, which divides the cosine similarities in the contrastive loss.
    projection : int
        Width of the projection head. Depths of equal width share one.
    denominator : {"all", "negatives"}
        What each anchor is contrasted with: all other views, or those of other stages.
    """

    levels: tuple[int, ...] = (-1,)
    temperature: float = 0.07
    projection: int = 128
    denominator: Literal["all", "negatives"] = "all"

    def __post_init__(self) -> None:
        require(
            self.levels and max(self.levels) < 0,
            f"levels count back from -1, the deepest; got {list(self.levels)}.",
        )
        require(self.temperature > 0, f"temperature must be above 0, got {self.temperature}.")
        require(self.projection > 0, f"projection must be above 0, got {self.projection}.")

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        widths = sorted({network.encoder.dims[level] for level in self._levels(network)})
        return {f"project_{w}": MLP((w, self.projection, self.projection), rng) for w in widths}

    def stream(self) -> Stream:
        """The batches of lone epochs that the first phase draws."""
        return Stream(batch_size=self.encoder.batch_size)

    def objective(
        self, z: Float[Array, "views d"], y: Int[Array, " views"]
    ) -> tuple[Array, Metrics]:
        """The first phase's loss at one depth. A subclass adds its terms here.

        Parameters
        ----------
        z : array of shape (views, d)
            Projected embeddings of length 1. An epoch's two views lie side by side.
        y : int array of shape (views,)
            Their stages, with -1 for unscored.

        Returns
        -------
        loss, terms
            A scalar, and a dict of scalars to log.
        """
        return self.contrast(z, y), {}

    def contrast(self, z: Float[Array, "views d"], y: Int[Array, " views"]) -> Array:
        """The supervised contrastive loss, at this config's temperature and denominator.

        Parameters
        ----------
        z : array of shape (views, d)
            Projected embeddings of length 1.
        y : int array of shape (views,)
            Their stages, with -1 for unscored.

        Returns
        -------
        scalar array
            The mean over the anchors, in nats.
        """
        return supervised_contrastive(
            z, y, temperature=self.temperature, denominator=self.denominator
        )

    def encoder_phase(self, blueprint: Blueprint) -> Phase:
        def loss(model: Model, batch: Batch, state: State) -> tuple[Array, Metrics]:
            # An epoch's two views lie side by side, so they stay on its device and in its group.
            batch = {name: jnp.repeat(array, 2, 0) for name, array in batch.items()}
            x = view(model.network, batch, self.augmentation, state.key)
            levels = self._project(model, x[:, 0], Mode.train(state.key))
            values, terms = zip(*(self.objective(z, batch["y"][:, 0]) for z in levels), strict=True)
            totals = {name: jnp.stack([level[name] for level in terms]).sum() for name in terms[0]}
            return jnp.stack(values).sum(), totals

        def criterion(model: Model, batch: Batch) -> Array:
            levels = self._project(model, signal(batch)[:, 0], Mode())
            y = jnp.repeat(batch["y"][:, 0], 2)
            return jnp.sum(jnp.stack([self.contrast(jnp.repeat(z, 2, 0), y) for z in levels]))

        stream = self.stream()
        return lone_epoch_phase(
            blueprint, loss, criterion, name="contrastive", schedule=self.encoder, stream=stream
        )

    def _levels(self, network: Network) -> list[int]:
        depth = len(network.encoder.dims)
        levels = [level for level in self.levels if -level <= depth]
        require(levels, f"The encoder has {depth} depth(s), and none of levels {self.levels}.")
        return levels

    def _project(self, model: Model, x: Array, mode: Mode) -> list[Array]:
        embeddings = model.network.embed(x, mode)
        chosen = (embeddings[level] for level in self._levels(model.network))
        return [unit(model.heads[f"project_{e.shape[-1]}"](e)) for e in chosen]
