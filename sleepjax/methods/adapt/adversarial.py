"""The adversarial update: a discriminator and the network, from one forward pass."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import jax
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core.errors import require
from sleepjax.losses.adversarial import domain_loss
from sleepjax.methods.adapt.alignment import Alignment, Domain, total
from sleepjax.methods.base import Phase, Stream
from sleepjax.methods.descent import Optimizer, gradient
from sleepjax.methods.state import Batches, Blueprint, Metrics, Model, State
from sleepjax.networks.base import Network
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.weights import Rng, uniform
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.variables import under

_HEAD = "discriminator"
_PATH = (f"heads/{_HEAD}",)


@dataclass(frozen=True, kw_only=True)
class Discriminator:
    """The ReLU network that tells source from target. It uses the schedule's kind of optimiser.

    Attributes
    ----------
    widths : tuple of int
        Units in each hidden layer.
    per_position : bool
        Have a discriminator for each predicted position of a window, and not one for all.
    learning_rate : float
        The rate of its own optimiser, which stays constant.
    weight_decay : float
        The weight decay of that optimiser.
    """

    widths: tuple[int, ...] = (100, 100)
    per_position: bool = False
    learning_rate: float = 1e-3
    weight_decay: float = 3e-4

    def __post_init__(self) -> None:
        require(min(self.widths, default=1) > 0, f"widths must be above 0, got {self.widths}.")


@dataclass(frozen=True, kw_only=True)
class Adversarial(Alignment):
    """Also train the network to make a discriminator mistake each domain for the other.

    Attributes
    ----------
    discriminator : Discriminator
        The size and the optimiser's settings of the domain discriminator.
    adversarial_weight : float
        Weight of the network's loss against the discriminator.
    """

    alternates: ClassVar[bool] = True
    """Whether the network faces the discriminator as this step has updated it, or as it was."""
    trains: ClassVar[tuple[str, ...]] = ("network",)
    small = {"discriminator": {"widths": (64,), "per_position": False, "learning_rate": 2e-3}}

    discriminator: Discriminator = Discriminator()
    adversarial_weight: float = 1.0

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        copies = len(network.context.positions) if self.discriminator.per_position else 1
        widths = self.evidence_width(network), *self.discriminator.widths, 1
        return {_HEAD: _Perceptrons(copies, widths, rng)}

    def evidence(self, domain: Domain) -> Float[Array, "b p width"]:
        """What the discriminator sees."""
        return domain.output.features

    def evidence_width(self, network: Network) -> int:
        return network.context.dim

    def confusion(self, judged: tuple[Array, Array, Array, Array], state: State) -> Array:
        """The network's loss, from the discriminator's logits for both domains and their masks."""
        source, target, source_mask, target_mask = judged
        return domain_loss(target, source, target_mask, source_mask)

    def prepare(self, state: State) -> State:
        """A change to the source model's state before the first adversarial step."""
        return state

    def adaptation(self, blueprint: Blueprint) -> Sequence[Phase]:
        return [self.contest(blueprint, "adapt", self.schedule, self.streams(blueprint.network))]

    def contest(
        self, blueprint: Blueprint, name: str, schedule: Schedule, streams: Mapping[str, Stream]
    ) -> Phase:
        """A phase whose step updates the discriminator, and then everything in ``trains``."""
        own = dataclasses.replace(
            schedule,
            learning_rate=self.discriminator.learning_rate,
            weight_decay=self.discriminator.weight_decay,
            decay="constant",
        )
        main, rival = Optimizer(schedule, self.trains), Optimizer(own, _PATH)

        def init(state: State) -> State:
            moments = main.init(state.params), rival.init(state.params)
            return self.prepare(state._replace(optimizer=moments, extra=None))

        def loss(model: Model, batches: Batches, state: State) -> tuple[Array, Any]:
            source, target = self.forward(model, batches, state)
            evidence = self.evidence(source), self.evidence(target)

            def judge(judging: Model, seen: tuple[Array, Array]) -> Any:
                return *map(judging.heads[_HEAD], seen), source.mask, target.mask

            detached = jax.lax.stop_gradient(evidence)
            own_loss, _, grads, _ = gradient(
                blueprint, state, lambda m: (domain_loss(*judge(m, detached)), None), _PATH
            )
            params, moments = rival.update(grads, state.optimizer[1], state)
            opponent = blueprint.bind(params, state.stats) if self.alternates else model
            confusion = self.confusion(judge(opponent, evidence), state)
            terms = self.terms(model, source, target)
            value, logged = total({**terms, "adversarial": (self.adversarial_weight, confusion)})
            return value, ({**logged, _HEAD: own_loss}, under(params, _PATH), moments)

        def step(state: State, batches: Batches) -> tuple[State, Metrics]:
            value, (logged, rival_params, rival_moments), grads, stats = gradient(
                blueprint, state, lambda model: loss(model, batches, state), self.trains
            )
            params, moments = main.update(grads, state.optimizer[0], state)
            after = state.advance(
                params={**params, **rival_params}, stats=stats, optimizer=(moments, rival_moments)
            )
            return after, {"loss": value, **logged}

        return Phase(name=name, schedule=schedule, streams=streams, init=init, step=step)


class _Perceptrons(nnx.Module):
    """``copies`` networks side by side: one for all positions of a window, or one for each."""

    def __init__(self, copies: int, widths: Sequence[int], rng: Rng) -> None:
        self.copies = copies
        self.kernels = nnx.List([uniform(rng, (copies, a, b), a) for a, b in pairwise(widths)])
        self.biases = nnx.List([uniform(rng, (copies, 1, b), a) for a, b in pairwise(widths)])

    @named
    def __call__(self, evidence: Float[Array, "b p width"]) -> Float[Array, "b p"]:
        x = evidence.reshape(-1, self.copies, evidence.shape[-1]).swapaxes(0, 1)
        for i, (kernel, bias) in enumerate(zip(self.kernels, self.biases, strict=True)):
            x = (jax.nn.relu(x) if i else x) @ kernel[...] + bias[...]
        return x.swapaxes(0, 1).reshape(evidence.shape[:2])
