"""A method joined to a network: its phases, its first state, and the model in a state."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from sleepjax.inference.model import TrainedModel
from sleepjax.methods.base import Method, Phase, Role
from sleepjax.methods.state import Blueprint, Model, State
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.variables import Arrays, split, under


@dataclass(frozen=True, eq=False)
class Plan:
    """All that the loop, or a loop of your own, needs of a method.

    Examples
    --------
    >>> plan = make_plan(method, architecture)
    >>> phase = plan.phases[0]
    >>> state = phase.init(plan.begin(plan.start(seed=0), index=0, total=1000, seed=0))
    >>> state, metrics = jax.jit(phase.step)(state, batches)
    """

    method: Method
    architecture: Architecture
    phases: tuple[Phase, ...]

    @property
    def roles(self) -> set[Role]:
        return {role for phase in self.phases for role in phase.roles}

    def start(self, seed: int = 0, init: TrainedModel | None = None) -> State:
        """The state before the first phase, on the host: fresh weights, or a copy of ``init``."""
        model = _build(self.method, self.architecture, seed, init)
        params, stats = jax.device_get(split(model))
        fields: Any = np.int32(0), np.int32(1), np.zeros(2, np.uint32), params, stats
        return jax.tree.map(np.array, State(*fields))

    @staticmethod
    def begin(state: State, index: int, total: int, seed: int) -> State:
        """``state`` as the ``init`` of phase number ``index``, of ``total`` steps, is given it."""
        words = np.random.SeedSequence([seed, index]).generate_state(2)
        fields: Any = {"step": np.int32(0), "total": np.int32(total), "seed": words}
        return state._replace(**fields)

    def model(self, state: State, **fields: Any) -> TrainedModel:
        """The network in a host's copy of ``state``, without the heads."""
        params, stats = _network_arrays(state.params), _network_arrays(state.stats)
        return TrainedModel(architecture=self.architecture, params=params, stats=stats, **fields)


@lru_cache(32)
def make_plan(method: Method, architecture: Architecture, pretrained: bool = False) -> Plan:
    """Join a method to a network, or raise ``InputError`` if the pairing has no meaning.

    Equal arguments give the same plan, so folds, seeds and people share compiled steps.
    With ``pretrained``, the phases that would only make a source model are left out.
    """
    architecture = architecture.with_addons(*method.addons())
    phases = method.phases(Blueprint(_build(method, architecture, 0, None)))
    return Plan(
        method, architecture, tuple(p for p in phases if not (pretrained and p.pretraining))
    )


def _build(
    method: Method, architecture: Architecture, seed: int, init: TrainedModel | None
) -> Model:
    rng = np.random.default_rng([seed, 1])
    if init is None:
        network = architecture.build(seed)
    else:
        network = init.network()
        for addon in architecture.addons[len(init.architecture.addons) :]:
            addon.attach(network, rng)
    return Model(network, method.heads(network, rng))


def _network_arrays(arrays: Arrays) -> dict[str, Any]:
    return {name.removeprefix("network/"): a for name, a in under(arrays, "network").items()}
