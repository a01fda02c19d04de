"""Gradient descent on parts of a model: the pieces from which steps are made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import optax
from jaxtyping import Array

from sleepjax.methods.base import Phase, Stream
from sleepjax.methods.state import Batches, Blueprint, Metrics, Model, State
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.variables import Arrays, split, under

_Aux = TypeVar("_Aux")
_WARM_UP = 0.05

Loss = Callable[[Model, Batches, State], tuple[Array, Metrics]]
"""A loss, and terms to log. It takes its randomness from ``state.key``."""


@dataclass(frozen=True)
class Optimizer:
    """A schedule's optimiser, over some of a model's parameters.

    It works on them as one vector, which compiles and runs faster than a kernel for each array.

    Attributes
    ----------
    schedule : Schedule
        Gives the algorithm, the learning rate and its decay, weight decay and clipping.
    trains : sequence of str
        The paths at or below which parameters move, such as ``"network/encoder"`` or ``"heads"``.
    """

    schedule: Schedule
    trains: Sequence[str]

    def init(self, params: Arrays) -> optax.OptState:
        """Fresh moments, to keep in ``State.optimizer``.

        Parameters
        ----------
        params : dict of str to array
            All the model's parameters, as in ``State.params``.

        Returns
        -------
        pytree
            Optax's state for those under ``trains``.
        """
        return self._transform().init(under(params, self.trains))

    @jax.named_scope("optimizer")
    def update(
        self, grads: Arrays, moments: optax.OptState, state: State, scale: Array | float = 1.0
    ) -> tuple[Arrays, optax.OptState]:
        """Make one update.

        Parameters
        ----------
        grads : dict of str to array
            The gradient, by path. It must cover ``trains``.
        moments : pytree
            From :meth:`init`, or from the last update.
        state : State
            Gives the parameters, and the step that sets the learning rate.
        scale : array or float
            A factor on that rate.

        Returns
        -------
        params, moments
            All of ``state.params`` after the update, and the new moments.
        """
        trained = under(state.params, self.trains)
        updates, moments = self._transform().update(under(grads, self.trains), moments, trained)
        rate = scale * self.learning_rate(state)
        moved = jax.tree.map(lambda value, update: value - rate * update, trained, updates)
        return {**state.params, **moved}, moments

    def learning_rate(self, state: State) -> Array | float:
        """The schedule's learning rate, after any warm-up and decay.

        Parameters
        ----------
        state : State
            Gives the step, and the length of the phase.

        Returns
        -------
        float or scalar array
            The rate of this step.
        """
        # Optax is given shares of the phase for steps.
        schedule, rate = self.schedule, self.schedule.learning_rate
        if schedule.decay == "cosine":
            warm = optax.linear_schedule(0, 1, _WARM_UP)((state.step + 1) / state.total)
            return warm * optax.cosine_decay_schedule(rate, 1)(state.progress)
        if schedule.decay == "step":
            return optax.piecewise_constant_schedule(rate, {schedule.decay_at: 0.1})(state.progress)
        return rate

    def _transform(self) -> optax.GradientTransformation:
        schedule = self.schedule
        scale = {
            "adam": optax.scale_by_adam(*schedule.betas),
            "adamw": optax.scale_by_adam(*schedule.betas),
            "amsgrad": optax.scale_by_amsgrad(*schedule.betas),
            "rmsprop": optax.scale_by_rms(),
        }[schedule.optimizer]
        clip = [optax.clip_by_global_norm(schedule.clip_norm)] if schedule.clip_norm else []
        decay = [optax.add_decayed_weights(schedule.weight_decay)] if schedule.weight_decay else []
        order = [scale, *decay] if schedule.optimizer == "adamw" else [*decay, scale]
        return optax.flatten(optax.chain(*clip, *order))


def gradient(
    blueprint: Blueprint,
    state: State,
    loss: Callable[[Model], tuple[Array, _Aux]],
    trains: Sequence[str],
) -> tuple[Array, _Aux, Arrays, Arrays]:
    """Differentiate a loss with respect to some of a model's parameters.

    Parameters
    ----------
    blueprint : Blueprint
        Makes the model from the state's arrays.
    state : State
        Holds the parameters and the running statistics.
    loss : function
        ``model -> (scalar, aux)``, where ``aux`` is any pytree.
    trains : sequence of str
        The paths at or below which the gradient is taken, such as ``"network"``.

    Returns
    -------
    value, aux, grads, stats
        What ``loss`` returned, its gradient, and the running statistics as it left them.
    """

    def evaluate(trained: Arrays) -> tuple[Array, tuple[_Aux, Arrays]]:
        model = blueprint.bind({**state.params, **trained}, state.stats)
        value, aux = loss(model)
        return value, (aux, split(model)[1])

    differentiate = jax.value_and_grad(evaluate, has_aux=True)
    (value, (aux, stats)), grads = differentiate(under(state.params, trains))
    return value, aux, grads, stats


def descent_phase(
    blueprint: Blueprint,
    loss: Loss,
    *,
    name: str,
    schedule: Schedule,
    streams: Mapping[str, Stream],
    trains: Sequence[str] = ("network", "heads"),
    **options: Any,
) -> Phase:
    """The usual phase: one loss and one fresh optimiser.

    Parameters
    ----------
    blueprint : Blueprint
        As :meth:`Method.phases` is given it.
    loss : function
        ``(model, batches, state) -> (scalar, terms)``, where ``terms`` is a dict of scalars to log.
        It takes its randomness from ``state.key``.
    name : str
        What the log and the progress call the phase.
    schedule : Schedule
        Its length and its optimiser.
    streams : mapping of str to Stream
        The batches that ``loss`` is given, under these names.
    trains : sequence of str
        The paths at or below which parameters move.
    **options
        Other fields of the :class:`Phase`, such as ``validation``.

    Returns
    -------
    Phase
        Its step logs ``loss`` and the terms.
    """
    optimizer = Optimizer(schedule, trains)

    def init(state: State) -> State:
        return state._replace(optimizer=optimizer.init(state.params), extra=None)

    def step(state: State, batches: Batches) -> tuple[State, Metrics]:
        value, terms, grads, stats = gradient(
            blueprint, state, lambda model: loss(model, batches, state), trains
        )
        params, moments = optimizer.update(grads, state.optimizer, state)
        return state.advance(params=params, stats=stats, optimizer=moments), {
            "loss": value,
            **terms,
        }

    return Phase(name=name, schedule=schedule, streams=streams, init=init, step=step, **options)
