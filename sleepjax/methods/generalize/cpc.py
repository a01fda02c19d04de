"""Contrastive predictive coding without labels, then a linear classifier (Huijben et al. 2023)."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Num, PRNGKeyArray

from sleepjax.core.errors import require
from sleepjax.losses.predictive import info_nce
from sleepjax.methods.base import LossValidation, Method, Phase, Stream
from sleepjax.methods.descent import descent_phase
from sleepjax.methods.state import Batch, Batches, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import sequence_phase, signal
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.addons.probe import LinearProbe
from sleepjax.networks.base import Network
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode, scramble
from sleepjax.networks.layers.platform import split_rows
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule

# A step covers 256 epochs, so 2,000 passes are as many steps as the paper's 500 of 64 anchors.
_PAPER_ENCODER = Schedule(batch_size=16, passes=2000, learning_rate=1e-4, validate_every=1000)
_PAPER_CLASSIFIER = Schedule(batch_size=128, passes=100, learning_rate=1e-4, validate_every=1000)
_SMALL_ENCODER = Schedule(
    batch_size=16, steps=600, learning_rate=3e-3, clip_norm=5.0, decay="cosine"
)
_SMALL_CLASSIFIER = Schedule(batch_size=512, steps=1000, learning_rate=3e-2, decay="cosine")


@dataclass(frozen=True, kw_only=True)
class CPC(Method):
    """Teach the encoder to tell the next epochs from others of the same night (Eq. 7).

    The paper encodes 41 epochs for each anchor. We draw a few windows from each of a few nights
    and encode each epoch once: it is an anchor, a positive for the epochs before it, and a
    negative for the night's other windows. Windows fall independently, so negatives still come
    from all over the night.

    This is ``cpc``: contrastive predictive coding, as Huijben et al. (2023) use it.

    Attributes
    ----------
    encoder : Schedule
        The first phase, which reads no label and so uses unscored nights too. Its batch counts
        windows. It is skipped when training starts from a given model.
    classifier : Schedule or None
        The second phase: one linear layer on the frozen embedding, in place of the network's
        context and classifier. None trains only the encoder, for a later run to start from.
    horizon : int
        How many epochs ahead are predicted, each by a matrix of its own.
    negatives : int or None
        Negatives drawn for each prediction. None takes every epoch of the night's other windows.
    length : int
        Epochs in a window. It must be above ``horizon``.
    nights : int
        Nights in a batch, each with an equal number of its windows.
    """

    encoder: Schedule = _PAPER_ENCODER
    classifier: Schedule | None = _PAPER_CLASSIFIER
    horizon: int = 10
    negatives: int | None = 3
    length: int = 16
    nights: int = 4

    def __post_init__(self) -> None:
        require(
            0 < self.horizon < self.length,
            f"horizon must be at least 1 and below length ({self.length}), got {self.horizon}.",
        )
        require(
            self.negatives is None or self.negatives > 0,
            f"negatives must be above 0, or none for all; got {self.negatives}.",
        )
        windows = self.encoder.batch_size
        require(
            0 < self.nights < windows and windows % self.nights == 0,
            f"encoder.batch_size ({windows}) must be two or more whole windows for each of the "
            f"nights in a batch ({self.nights}), as negatives come from a night's other windows.",
        )

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        if name == "small":
            return cls(encoder=_SMALL_ENCODER, classifier=_SMALL_CLASSIFIER, negatives=None)
        return cls()

    def addons(self) -> tuple[Addon, ...]:
        return (LinearProbe(),) if self.classifier else ()

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        dim = network.encoder.dims[-1]
        return {"ahead": Linear(dim, self.horizon * dim, rng, bias=False)}

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        def loss(model: Model, batches: Batches, state: State) -> tuple[Array, Metrics]:
            key = jax.random.fold_in(state.key, 1)
            return self._loss(model, batches["windows"], Mode.train(state.key), key), {}

        def validation_loss(state: State, batches: Batches) -> Array:
            model = blueprint.bind(state.params, state.stats)
            return self._loss(model, batches["windows"], Mode(), jax.random.key(0))

        stream = Stream(
            batch_size=self.encoder.batch_size,
            length=self.length,
            labelled=False,
            balance="nights",
            groups=self.nights,
        )
        held_out = dataclasses.replace(stream, data="validation")
        predictive = descent_phase(
            blueprint,
            loss,
            name="predictive",
            schedule=self.encoder,
            streams={"windows": stream},
            trains=("network/encoder", "heads"),
            validation=LossValidation(streams={"windows": held_out}, loss=validation_loss),
            pretraining=True,
        )
        if self.classifier is None:
            return [predictive]
        return [predictive, sequence_phase(blueprint, self.classifier, name="classifier")]

    def _loss(self, model: Model, batch: Batch, mode: Mode, key: PRNGKeyArray) -> Array:
        x = signal(batch)
        z = model.network.embed(x.reshape(-1, *x.shape[2:]), mode)[-1]
        z = split_rows(z.reshape(*x.shape[:2], -1))
        ahead = model.heads["ahead"](z).reshape(*z.shape[:2], self.horizon, -1)
        return self.objective(z, ahead, batch["mask"], key)

    def objective(
        self,
        z: Float[Array, "b l d"],
        ahead: Float[Array, "b l horizon d"],
        mask: Bool[Array, "b l"],
        key: PRNGKeyArray,
    ) -> Float[Array, ""]:
        """The InfoNCE loss of Eq. 7.

        Parameters
        ----------
        z : array of shape (b, l, d)
            The epochs' embeddings. The windows of a night lie side by side.
        ahead : array of shape (b, l, horizon, d)
            ``ahead[:, w, p - 1]`` predicts ``z[:, w + p]``.
        mask : bool array of shape (b, l)
            False where an epoch takes no part.
        key : PRNG key
            Draws the negatives.

        Returns
        -------
        scalar array
            The mean over the distances ahead, in nats.
        """
        anchors = np.arange(self.length)[:, None] - np.arange(1, self.horizon + 1)
        inside, anchors = anchors >= 0, np.maximum(anchors, 0)

        def by_night(values: Array) -> Array:
            return values.reshape(self.nights, -1, *values.shape[2:])

        predictions = by_night(ahead[:, anchors, np.arange(self.horizon)])
        pairs = by_night(mask[:, anchors] & inside & mask[..., None])
        negatives = self._negatives(pairs.shape, key) * by_night(mask)[:, None, None]

        def one_distance(predictions: Array, pairs: Array, negatives: Array) -> Array:
            return info_nce(predictions, by_night(z), mask=pairs, negatives=negatives)

        return jax.vmap(one_distance, 2)(predictions, pairs, negatives).mean()

    def _negatives(self, shape: tuple[int, ...], key: PRNGKeyArray) -> Num[Array, "g n horizon n"]:
        """How often each of a night's ``n`` epochs is a negative of each prediction."""
        n = shape[1]
        window = np.arange(n) // self.length
        if self.negatives is None:
            return jnp.broadcast_to((window[:, None] != window)[:, None], (*shape, n))
        # A hash compiles far faster than jax.random.randint does here.
        places = jnp.arange(self.negatives * math.prod(shape), dtype=jnp.uint32).reshape(-1, *shape)
        first, second = Mode(key=key).next_seed()
        beyond = (scramble(scramble(places + first) ^ second) % (n - self.length)).astype(int)
        drawn = ((window[:, None] + 1) * self.length + beyond) % n
        return jax.nn.one_hot(drawn, n).sum(0)
