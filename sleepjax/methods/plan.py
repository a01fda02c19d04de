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

    Give a phase's ``init`` the state from :meth:`begin`, and then call ``state, metrics =
    jax.jit(phase.step)(state, batches)`` for each step.

    Attributes
    ----------
    method : Method
        The config that made the phases.
    architecture : Architecture
        The network, with the method's add-ons.
    phases : tuple of Phase
        In the order in which they run.

    Examples
    --------
    >>> spec = sj.core.InputSpec(feature_names=("delta", "sigma"))
    >>> architecture = sj.networks.Architecture.named("features", spec, "small")
    >>> plan = sj.methods.make_plan(sj.methods.make_method("msms", architecture), architecture)
    >>> [phase.name for phase in plan.phases]
    ['contrastive', 'sequence']
    >>> state = plan.begin(plan.start(seed=0), index=0, total=1000, seed=0)
    """

    method: Method
    architecture: Architecture
    phases: tuple[Phase, ...]

    @property
    def roles(self) -> set[Role]:
        """Every set of people that some phase reads, named as in ``Stream.data``."""
        return {role for phase in self.phases for role in phase.roles}

    def start(self, seed: int = 0, init: TrainedModel | None = None) -> State:
        """The state before the first phase.

        Parameters
        ----------
        seed : int
            Draws the fresh weights.
        init : TrainedModel or None
            A model whose weights the network starts from. The heads are always fresh.

        Returns
        -------
        State
            NumPy arrays on the host, with no optimiser yet.
        """
        model = _build(self.method, self.architecture, seed, init)
        params, stats = jax.device_get(split(model))
        fields: Any = np.int32(0), np.int32(1), np.zeros(2, np.uint32), params, stats
        return jax.tree.map(np.array, State(*fields))

    @staticmethod
    def begin(state: State, index: int, total: int, seed: int) -> State:
        """Make a state ready for a phase's ``init``.

        Parameters
        ----------
        state : State
            From :meth:`start`, or from the end of the phase before.
        index : int
            The phase's number, from 0.
        total : int
            Steps that the phase will take, which schedules decay over.
        seed : int
            With ``index``, it decides the phase's random key.

        Returns
        -------
        State
            The same arrays, at step 0.
        """
        words = np.random.SeedSequence([seed, index]).generate_state(2)
        fields: Any = {"step": np.int32(0), "total": np.int32(total), "seed": words}
        return state._replace(**fields)

    def model(self, state: State, **fields: Any) -> TrainedModel:
        """The trained network in a state, without the heads.

        Parameters
        ----------
        state : State
            A copy on the host, as ``jax.device_get`` gives it.
        **fields
            Other fields of the model, such as ``preprocessing`` or ``temperature``.

        Returns
        -------
        TrainedModel
            Ready to predict or to save.
        """
        params, stats = _network_arrays(state.params), _network_arrays(state.stats)
        return TrainedModel(architecture=self.architecture, params=params, stats=stats, **fields)


@lru_cache(32)
def make_plan(method: Method, architecture: Architecture, pretrained: bool = False) -> Plan:
    """Join a method to a network, or raise ``InputError`` if the pairing has no meaning.

    Parameters
    ----------
    method : Method
        Its config, as :func:`make_method` gives it.
    architecture : Architecture
        The network, to which the method's add-ons are added.
    pretrained : bool
        Leave out the phases that would only make a source model.

    Returns
    -------
    Plan
        Equal arguments give the same one, so folds, seeds and people share compiled steps.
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
