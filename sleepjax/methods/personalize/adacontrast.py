"""AdaContrast (Chen et al. 2022): pseudo-labels voted by neighbours, and momentum contrast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sleepjax.core.errors import require
from sleepjax.losses.classification import cross_entropy, masked_mean
from sleepjax.losses.contrastive import unit
from sleepjax.losses.precision import full_precision
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Phase
from sleepjax.methods.personalize.source_free import QUICK, STRONG, TEN_PASSES, WEAK, SourceFree
from sleepjax.methods.personalize.teacher import Lesson, bind_teacher, taught
from sleepjax.methods.state import Batch, Blueprint, Model, State
from sleepjax.methods.supervised import view
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.schedule import Schedule


class Bank(NamedTuple):
    """The last epochs seen, newest first. ``epoch`` is -1 in a row that holds nothing."""

    epoch: Int[Array, " size"]
    features: Float[Array, "size d"]
    probabilities: Float[Array, "size classes"]
    keys: Float[Array, "size d"]

    def push(self, new: "Bank") -> "Bank":
        return jax.tree.map(lambda a, b: jnp.concatenate([a, b])[: len(b)], new, self)

    @full_precision
    def vote(self, features: Float[Array, "n d"], neighbors: int) -> Int[Array, " n"]:
        """The stage with the most probability among the nearest rows by cosine."""
        filled = self.epoch >= 0
        _, nearest = jax.lax.top_k(jnp.where(filled, features @ self.features.T, -2), neighbors)
        return (self.probabilities * filled[:, None])[nearest].sum(1).argmax(-1)

    @full_precision
    def contrast(self, queries: Float[Array, "n d"], own: "Bank", y: Array) -> Float[Array, " n"]:
        """InfoNCE of each query for its own key, against other epochs of other stages."""
        others = (self.epoch >= 0) & (self.epoch != own.epoch[:, None])
        rivals = others & (self.probabilities.argmax(-1) != y[:, None])
        push = jax.nn.logsumexp(jnp.where(rivals, queries @ self.keys.T, -1e9), -1)
        return jax.nn.softplus(push - jnp.sum(queries * own.keys, -1))


@dataclass(frozen=True, kw_only=True)
class AdaContrast(SourceFree):
    """Teach a strong view the stage that a weak view's neighbours vote for, and contrast two.

    This is ``adacontrast`` (Chen et al. 2022).

    Attributes
    ----------
    schedule : Schedule
        The batch, length and optimiser. Its batch counts sequences.
    weak : Augmentation
        Makes the view whose neighbours vote.
    strong : Augmentation
        Makes the two views that are contrasted, one of which also learns the vote.
    bank : int
        Epochs that are kept as neighbours and as negatives. It starts empty.
    neighbors : int
        How many of the bank's nearest epochs, by cosine, vote on a pseudo-label.
    temperature : float
        τ, which divides the cosine similarities in the contrastive loss.
    teacher_decay : float
        The share of its weights that the momentum encoder keeps in each step.
    diversity : float
        Weight of the term that favours equal class proportions, which sleep does not have.
    """

    schedule: Schedule = TEN_PASSES
    weak: Augmentation = WEAK
    strong: Augmentation = STRONG
    bank: int = 1024
    neighbors: int = 10
    temperature: float = 0.07
    teacher_decay: float = 0.999
    diversity: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("neighbors", "temperature")
        self._require_shares("teacher_decay")
        require(self.bank >= self.neighbors, f"bank ({self.bank}) must hold the neighbors.")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        return cls(schedule=QUICK, bank=256) if name == "small" else cls()

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        streams = self.streams(blueprint.network, self.schedule)
        dim, n_classes = blueprint.network.context.dim, blueprint.network.spec.n_classes

        def empty(state: State) -> Bank:
            rows = (jnp.zeros((self.bank, width)) for width in (dim, n_classes, dim))
            return Bank(jnp.full(self.bank, -1, jnp.int32), *rows)

        def loss(model: Model, batch: Batch, state: State) -> tuple[Array, Lesson]:
            network, keys = model.network, jax.random.split(state.key, 3)
            student = blueprint.bind(state.params, state.stats).network
            teacher = bind_teacher(blueprint, state).network
            weak = student(view(network, batch, self.weak, keys[0]), Mode(batch_stats=True))
            other = teacher(view(network, batch, self.strong, keys[1]), Mode(batch_stats=True))
            strong = network(view(network, batch, self.strong, keys[2]), Mode.train(keys[2]))

            # Stepping through a sequence first puts every sequence in a bank smaller than a batch.
            def rows(values: Array) -> Array:
                return values.swapaxes(0, 1).reshape(-1, *values.shape[2:])

            mask = rows(network.predicted(batch["mask"]))
            epoch = jnp.where(mask, rows(network.predicted(batch["epoch"])), -1)
            opinion = jax.nn.softmax(rows(weak.logits))
            new = Bank(epoch, unit(rows(weak.features)), opinion, unit(rows(other.features)))
            bank, logits = state.extra.memory.push(new), rows(strong.logits)
            y = bank.vote(new.features, self.neighbors)
            queries = unit(rows(strong.features)) / self.temperature
            shares = (mask[:, None] * jax.nn.softmax(logits)).sum(0) / jnp.maximum(mask.sum(), 1)
            terms = {
                "pseudo": cross_entropy(logits, y, mask=mask),
                "contrastive": masked_mean(bank.contrast(queries, new, y), mask),
                "diversity": jnp.sum(shares * jnp.log(shares + 1e-8)),
            }
            value = terms["pseudo"] + terms["contrastive"] + self.diversity * terms["diversity"]
            return value, Lesson(terms, bank)

        phase = taught(
            blueprint,
            loss,
            name="neighbors",
            schedule=self.schedule,
            streams=streams,
            decay=self.teacher_decay,
            memory=empty,
        )
        return [phase]
