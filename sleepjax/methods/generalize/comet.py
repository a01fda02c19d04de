"""COMET (Wang et al. 2023): contrast people, nights, epochs and moments, without stage labels."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float, PRNGKeyArray

from sleepjax.core.errors import require
from sleepjax.losses.contrastive import supervised_contrastive, unit
from sleepjax.losses.hierarchical import hierarchical_contrastive
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Phase, Stream
from sleepjax.methods.generalize.lone_epochs import lone_epoch_phase
from sleepjax.methods.generalize.two_stage import TwoStage
from sleepjax.methods.state import Batch, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import signal, view
from sleepjax.networks.base import Network
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule

_PAPER = Schedule(
    batch_size=256, passes=100, optimizer="adamw", learning_rate=1e-4, weight_decay=0.01
)
_TERMS = ("subject", "night", "sample", "observation")


@dataclass(frozen=True, kw_only=True)
class COMET(TwoStage):
    """Train the encoder on two masked views of each epoch, then the sequence classifier.

    COMET's patient is a subject here, its trial a night, and its sample an epoch. The first phase
    reads no label, so it uses unscored nights too.

    This is ``comet`` (Wang et al. 2023).

    Attributes
    ----------
    augmentation : Augmentation or None
        Applied before the masks, and shared by both views so that their steps still match.
    weights : (float, float, float, float)
        Of the subject, night, sample and observation terms. The last is 0 on an encoder whose
        deepest map has one step.
    temperature : float
        τ of the subject and night terms.
    runs : int
        How many stretches of the epoch a view hides.
    run_share : float
        The length of each, as a share of the epoch's samples or features.
    projection : int
        Width of the linear layer that each step of the deepest map goes through.
    subjects : int
        Domains in a batch: people, or cohorts where the source has several. With fewer in the
        training set, some come twice.
    """

    encoder: Schedule = _PAPER
    augmentation: Augmentation | None = None
    weights: tuple[float, float, float, float] = (0.25, 0.25, 0.25, 0.25)
    temperature: float = 0.1
    runs: int = 5
    run_share: float = 0.1
    projection: int = 128
    subjects: int = 16

    def __post_init__(self) -> None:
        require(
            min(self.weights) >= 0 and any(self.weights),
            f"weights must not be negative or all 0, got {list(self.weights)}.",
        )
        require(0 < self.run_share < 1, f"run_share must be in (0, 1), got {self.run_share}.")
        for name in ("temperature", "runs", "projection", "subjects"):
            require(getattr(self, name) > 0, f"{name} must be above 0, got {getattr(self, name)}.")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        method = super().preset(name, schedule)
        if name != "small":
            return method
        return dataclasses.replace(method, augmentation=None, projection=32, subjects=8)

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        return {"project": Linear(network.encoder.dims[-1], self.projection, rng)}

    def encoder_phase(self, blueprint: Blueprint) -> Phase:
        def loss(model: Model, batch: Batch, state: State) -> tuple[Array, Metrics]:
            x = view(model.network, batch, self.augmentation, state.key)
            key = jax.random.fold_in(state.key, 2)
            return self._loss(model, x[:, 0], batch, Mode.train(state.key), key)

        def criterion(model: Model, batch: Batch) -> Array:
            return self._loss(model, signal(batch)[:, 0], batch, Mode(), jax.random.key(0))[0]

        stream = Stream(
            batch_size=self.encoder.batch_size,
            labelled=False,
            balance="subjects",
            groups=self.subjects,
        )
        return lone_epoch_phase(
            blueprint, loss, criterion, name="contrastive", schedule=self.encoder, stream=stream
        )

    def hide(self, x: Float[Array, "n s ..."], key: PRNGKeyArray) -> Float[Array, "n s ..."]:
        """Replace random runs by the batch's mean, since 0 is no neutral value for a feature.

        Parameters
        ----------
        x : array of shape (n, s, ...)
            Lone epochs, of ``s`` samples or features.
        key : PRNG key
            Decides where the runs lie.

        Returns
        -------
        array
            The masked view, in the shape of ``x``.
        """
        size = x.shape[1]
        length = max(round(self.run_share * size), 1)
        starts = jax.random.randint(key, (len(x), self.runs, 1), 0, size - length + 1)
        place = jnp.arange(size) - starts
        hidden = jnp.any((place >= 0) & (place < length), 1)
        return jnp.where(hidden.reshape(*hidden.shape, *[1] * (x.ndim - 2)), x.mean(0), x)

    def _loss(
        self, model: Model, x: Array, batch: Batch, mode: Mode, key: PRNGKeyArray
    ) -> tuple[Array, Metrics]:
        maps = model.network.encode(self.hide(jnp.repeat(x, 2, 0), key), mode)[-1]
        views = model.heads["project"](maps.astype(jnp.float32))
        views = views.reshape(len(x), 2, *views.shape[1:])
        pooled = unit(views.mean(2))

        def grouped(ids: Array) -> Array:
            # One view at a time, so that every positive is another epoch.
            one, other = (
                supervised_contrastive(pooled[:, i], ids, temperature=self.temperature)
                for i in (0, 1)
            )
            return (one + other) / 2

        values = (
            grouped(batch["subject"]),
            grouped(batch["night"]),
            *hierarchical_contrastive(views),
        )
        total = jnp.sum(jnp.stack(values) * jnp.array(self.weights))
        return total, dict(zip(_TERMS, values, strict=True))
