"""ADAST (Eldele et al. 2022): adversarial adaptation with attention and self-training."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self, cast

import jax.numpy as jnp
from jaxtyping import Array

from sleepjax.core import UNSCORED
from sleepjax.core.errors import require
from sleepjax.losses.adversarial import similarity_penalty
from sleepjax.methods.adapt.adversarial import Adversarial
from sleepjax.methods.adapt.alignment import Domain, Terms
from sleepjax.methods.adapt.transfer import shortened
from sleepjax.methods.base import Phase
from sleepjax.methods.state import Blueprint, Model, State
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.addons.domain_attention import (
    DomainAttention,
    DualClassifier,
    draw_classifiers_together,
    equalize_attentions,
)
from sleepjax.networks.base import Network
from sleepjax.networks.schedule import Schedule

_ROUND = Schedule(
    batch_size=128, passes=15, betas=(0.5, 0.99), weight_decay=3e-4, decay="step", decay_at=2 / 3
)


@dataclass(frozen=True, kw_only=True)
class ADAST(Adversarial):
    """Align the domains in a first round, and in each later one also learn from pseudo-labels.

    This is ``adast`` (Eldele et al. 2022).

    Attributes
    ----------
    schedule : Schedule
        One round. The optimisers' moments carry over into the next.
    rounds : int
        How many times the schedule is run. The target is labelled anew before each round but the
        first.
    attention : bool
        Give each domain an attention of its own.
    dual_classifiers : bool
        Train two classifiers, which a penalty keeps unlike each other.
    self_training : bool
        Learn from pseudo-labels after the first round. Without it, every round has the first's
        loss.
    pseudo_weight : float
        λ₁ of Eq. 10, the weight of the loss on the target's pseudo-labels.
    similarity_weight : float
        λ₂ of Eq. 10, the weight of the penalty on the product of the two classifiers' weights.
    later_source_weight : float
        Weight of the source's loss once there are pseudo-labels: 1 in the paper's equations,
        and 0.1 in its authors' code.
    later_rate : float
        The learning rate after the first round, as a share of the schedule's.
    combine : {"mean", "max"}
        Predict from the classifiers' mean probabilities, as the paper says, or from their
        largest logits, as its code does.
    """

    small = {
        "adversarial_weight": 2.0,
        "pseudo_weight": 0.1,
        "later_source_weight": 1.0,
        "later_rate": 0.5,
    }

    schedule: Schedule = _ROUND
    rounds: int = 2
    attention: bool = True
    dual_classifiers: bool = True
    self_training: bool = True
    pseudo_weight: float = 0.01
    similarity_weight: float = 1e-3
    later_source_weight: float = 0.1
    later_rate: float = 0.1
    combine: Literal["mean", "max"] = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.rounds > 0, f"rounds must be above 0, got {self.rounds}.")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        method = super().preset(name, schedule)
        if name != "small":
            return method
        return dataclasses.replace(method, schedule=shortened(method.schedule, 1 / method.rounds))

    def addons(self) -> tuple[Addon, ...]:
        addon = DomainAttention(
            attention="separate" if self.attention else "none",
            classifiers=2 if self.dual_classifiers else 1,
            combine=self.combine,
        )
        return (addon,)

    def pretraining(self, blueprint: Blueprint, schedule: Schedule) -> Phase:
        def finish(state: State) -> State:
            return state._replace(params=equalize_attentions(state.params))

        return dataclasses.replace(super().pretraining(blueprint, schedule), finish=finish)

    def prepare(self, state: State) -> State:
        # A source model has one classifier. A fresh second would spoil its features at first.
        if self.source and self.dual_classifiers:
            return state._replace(params=draw_classifiers_together(state.params))
        return state

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        network, terms = model.network, super().terms(model, source, target)
        if self.dual_classifiers:
            penalty = similarity_penalty(*_classifiers(network).kernels())
            terms["similarity"] = self.similarity_weight, penalty
        if "pseudo" in target.batch:
            y = jnp.where(target.batch["mask"], target.batch["pseudo"].argmax(-1), UNSCORED)
            terms["pseudo"] = self.pseudo_weight, target.fit(network, y)
            terms["source"] = self.later_source_weight, terms["source"][1]
        return terms

    def adaptation(self, blueprint: Blueprint) -> Sequence[Phase]:
        schedule, streams = self.schedule, dict(self.streams(blueprint.network))
        first = self.contest(blueprint, "round-1", schedule, streams)
        schedule = dataclasses.replace(
            schedule,
            learning_rate=self.later_rate * schedule.learning_rate,
            decay="constant" if schedule.decay == "step" else schedule.decay,
        )
        if self.self_training:
            target = dataclasses.replace(streams["target"], columns={"pseudo": _mean_logits})
            streams = {**streams, "target": target}
        later = self.contest(blueprint, "later", schedule, streams)
        names = (f"round-{number}" for number in range(2, self.rounds + 1))
        return [first, *(dataclasses.replace(later, name=name, init=_carry_on) for name in names)]


def _classifiers(network: Network) -> DualClassifier:
    return cast(DualClassifier, network.classifier)


def _mean_logits(network: Network, features: Array, logits: Array) -> Array:
    return _classifiers(network).each(features).mean(0)


def _carry_on(state: State) -> State:
    return state
