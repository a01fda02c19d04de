"""The state that a step carries, and the model whose arrays it holds."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
from flax import nnx
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from sleepjax.core.errors import warn
from sleepjax.networks.base import Network
from sleepjax.networks.layers.names import name_layers
from sleepjax.networks.variables import Arrays, Skeleton

Batch = Mapping[str, Any]
"""The arrays that :class:`sleepjax.data.Batches` describes."""

Batches = Mapping[str, Batch]
"""One batch for each of a phase's streams."""

Metrics = dict[str, Array]
"""Scalars to log. ``"loss"`` is always among them."""


class _Fields(NamedTuple):
    step: Int[Array, ""]
    total: Int[Array, ""]
    seed: UInt32[Array, " 2"]
    params: Arrays
    stats: Arrays
    optimizer: Any = None
    extra: Any = None


class State(_Fields):
    """Everything that a resumed run needs.

    Attributes
    ----------
    step, total
        Steps done, and steps in the phase. Both are arrays, so that schedules depend on them
        without a new compilation for each fold or night.
    seed
        The phase's random key, as raw words.
    params, stats
        The arrays of a :class:`Model`, under ``network/`` and ``heads/<name>/``.
    optimizer, extra
        Any pytrees, for one or more optimisers, a teacher, a queue and so on.
    """

    __slots__ = ()

    def __new__(cls, *values: Any, reference: Any = None, **fields: Any) -> Self:
        """Released programs may still give a ``reference``, by name or in sixth place of eight."""
        values = (*values[:5], *values[6:]) if len(values) == 8 else values
        return super().__new__(cls, *values, **fields)

    @property
    def reference(self) -> Arrays:
        """Always empty. ``TrainedModel.reference`` has the summary of a model's cohort."""
        warn("State.reference is always empty. Read the initial model's reference instead.")
        return {}

    @property
    def key(self) -> PRNGKeyArray:
        """This step's random key."""
        return jax.random.fold_in(self.seed, self.step)

    @property
    def progress(self) -> Float[Array, ""]:
        """Share of the phase that is done."""
        return self.step / self.total

    def advance(self, **changes: Any) -> "State":
        """Count one step.

        Parameters
        ----------
        **changes
            New values of other fields, such as ``params``, ``stats`` and ``optimizer``.

        Returns
        -------
        State
            The state after this step.
        """
        return self._replace(step=self.step + 1, **changes)


class Model(nnx.Module):
    """A network, and the heads that a method needs only while it trains.

    Parameters
    ----------
    network : Network
        What is saved, and predicts.
    heads : mapping of str to flax.nnx.Module
        From :meth:`Method.heads`.
    """

    def __init__(self, network: Network, heads: Mapping[str, nnx.Module]) -> None:
        self.network = network
        self.heads = nnx.Dict(heads)


class Blueprint(Skeleton[Model]):
    """What a method builds its phases from.

    ``bind(params, stats)`` gives a :class:`Model`. ``network`` is there to be asked for sizes,
    such as its window; its weights mean nothing.

    Parameters
    ----------
    model : Model
        The network and heads whose structure is kept.
    """

    def __init__(self, model: Model) -> None:
        name_layers(model)
        super().__init__(model)
        self.network = model.network
