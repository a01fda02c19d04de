"""Adversarial domain adaptation (Heremans et al. 2022), with no, pseudo and a few real labels."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, Self, cast

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from sleepjax.core import UNSCORED
from sleepjax.core.errors import require
from sleepjax.losses.classification import cross_entropy
from sleepjax.methods.adapt.adversarial import Adversarial, Discriminator
from sleepjax.methods.adapt.alignment import Domain, Terms
from sleepjax.methods.base import LossValidation, ScoreValidation, Stream
from sleepjax.methods.state import Batches, Blueprint, Model, State
from sleepjax.methods.supervised import window_stream
from sleepjax.networks.base import Classifier, Network, Output
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.variables import Arrays, under

# The paper's L2 penalty is part of SeqSleepNet's own loss, so the optimiser adds none.
PAPER_SCHEDULE = Schedule(batch_size=32, passes=20, pass_over="windows", learning_rate=1e-4)
_DISCRIMINATOR = Discriminator(widths=(100,), per_position=True, learning_rate=1e-4, weight_decay=0)
_SOURCE = "source_classifier"


@dataclass(frozen=True, kw_only=True)
class ADA(Adversarial):
    """Go on training a source model, while its features fool a discriminator (ADA-0).

    A pass is one trip through the target.

    This is ``ada``: adversarial domain adaptation (Heremans et al. 2022).

    Attributes
    ----------
    adversarial_weight : float
        λ_adv, the weight of the network's loss against the discriminator.
    """

    pretrains = True
    alternates = False
    small = {"adversarial_weight": 1.0}

    schedule: Schedule = PAPER_SCHEDULE
    discriminator: Discriminator = _DISCRIMINATOR
    adversarial_weight: float = 0.01

    def streams(self, network: Network) -> Mapping[str, Stream]:
        streams = super().streams(network)
        return {**streams, "source": dataclasses.replace(streams["source"], paces=False)}


@dataclass(frozen=True, kw_only=True)
class _TwoClassifiers(ADA):
    """The network's classifier becomes the target's, and the source gets a copy to train."""

    trains = ("network", f"heads/{_SOURCE}")

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        return {**super().heads(network, rng), _SOURCE: nnx.clone(network.classifier)}

    def prepare(self, state: State) -> State:
        def copied(arrays: Arrays) -> Arrays:
            own = "network/classifier"
            pairs = under(arrays, own).items()
            return arrays | {f"heads/{_SOURCE}{k.removeprefix(own)}": v.copy() for k, v in pairs}

        return state._replace(params=copied(state.params), stats=copied(state.stats))

    def _classifier_of_source(self, model: Model) -> Classifier:
        return cast(Classifier, model.heads[_SOURCE])

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        with _source_classifier(model):
            return super().terms(model, source, target)


@dataclass(frozen=True, kw_only=True)
class ADAPseudo(_TwoClassifiers):
    """``ada``, with a target classifier that learns the source classifier's probabilities.

    This is ``ada-pseudo``: ADA-ps of Heremans et al. (2022).

    Attributes
    ----------
    pseudo_weight : float
        λ_ps, the weight of the target classifier's cross-entropy against those probabilities.
    pseudo_gradient : bool
        Let the gradient pass through the pseudo-labels too, so that the term lowers the entropy
        of the predictions, as the paper describes it. The authors' code stops it, and without it
        the term does next to nothing.
    selection : {"last", "target_labels", "pseudo_loss"}
        ``"pseudo_loss"`` keeps the weights with the lowest pseudo-label loss on the target, and
        needs no labels. With one recording as the target, it is the paper's personalisation.
    """

    small = {"pseudo_weight": 1.0}

    pseudo_weight: float = 0.01
    pseudo_gradient: bool = True
    selection: Literal["last", "target_labels", "pseudo_loss"] = "last"  # type: ignore[assignment]

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        pseudo = _pseudo_loss(model, target.output, target.mask, target.mode, self.pseudo_gradient)
        return {**super().terms(model, source, target), "pseudo": (self.pseudo_weight, pseudo)}

    def validation(self, blueprint: Blueprint) -> LossValidation | ScoreValidation | None:
        if self.selection != "pseudo_loss":
            return super().validation(blueprint)

        def loss(state: State, batches: Batches) -> Array:
            model, batch = blueprint.bind(state.params, state.stats), batches["target"]
            output = model.network(batch["x"], Mode(), batch["mask"])
            return _pseudo_loss(model, output, model.network.predicted(batch["mask"]), Mode())

        target = self.streams(blueprint.network)["target"]
        return LossValidation(streams={"target": target}, loss=loss)


@dataclass(frozen=True, kw_only=True)
class ADASemi(_TwoClassifiers):
    """``ada``, with a target classifier that learns from a few scored nights of the target.

    This is ``ada-semi``: ADA-2 of Heremans et al. (2022).

    Attributes
    ----------
    nights : tuple of str
        Names of the target's nights whose labels are used. Empty means every scored training night
        of the target.
    labelled_batch_size : int
        Windows of those nights in a step. Each counts as much as a window of the source.
    pseudo_weight : float
        Lets the target classifier also learn the source classifier's probabilities, as in
        ``ada-pseudo``. The paper does not; without it, a few nights' quirks are all that it knows.
    """

    small = {"pseudo_weight": 0.3}

    nights: tuple[str, ...] = ()
    labelled_batch_size: int = 8
    pseudo_weight: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.labelled_batch_size, "labelled_batch_size must be above 0.")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        method = super().preset(name, schedule)
        size = max(method.schedule.batch_size // 4, 1)
        return dataclasses.replace(method, labelled_batch_size=size) if name == "small" else method

    def target_nights(self) -> tuple[str, ...]:
        return self.nights

    def streams(self, network: Network) -> Mapping[str, Stream]:
        size = self.labelled_batch_size
        labelled = window_stream(network, size, data="labelled_target", paces=False, copied=True)
        return {**super().streams(network), "labelled": labelled}

    def forward(self, model: Model, batches: Batches, state: State) -> tuple[Domain, Domain]:
        # So few windows would give batch norm poor statistics, so they join the unscored ones.
        unscored = {**batches["target"], "y": jnp.full(batches["target"]["mask"].shape, UNSCORED)}
        joined = {
            name: jnp.concatenate([unscored[name], batches["labelled"][name]])
            for name in ("x", "mask", "y")
        }
        return super().forward(model, {**batches, "target": joined}, state)

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        fit = target.fit(model.network, target.batch["y"])
        weight = self.labelled_batch_size / self.schedule.batch_size
        terms = {**super().terms(model, source, target), "target": (weight, fit)}
        if self.pseudo_weight:
            pseudo = _pseudo_loss(model, target.output, target.mask, target.mode)
            terms["pseudo"] = self.pseudo_weight, pseudo
        return terms


def _pseudo_loss(
    model: Model, output: Output, mask: Array, mode: Mode, gradient: bool = False
) -> Array:
    """Of the target's classifier, against the probabilities of the source's."""
    with _source_classifier(model) as network:
        labels = jax.nn.softmax(network.classify(output.features, mode))
    labels = labels if gradient else jax.lax.stop_gradient(labels)
    return cross_entropy(output.logits, labels, mask=mask)


@contextmanager
def _source_classifier(model: Model) -> Iterator[Network]:
    """The network, with the source's classifier in place of its own for a while."""
    network, own = model.network, model.network.classifier
    network.classifier = cast(Classifier, model.heads[_SOURCE])
    yield network
    network.classifier = own
