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
    """A schedule's optimiser, over the parameters at or below the paths in ``trains``.

    It works on them as one vector, which compiles and runs faster than a kernel for each array.
    """

    schedule: Schedule
    trains: Sequence[str]

    def init(self, params: Arrays) -> optax.OptState:
        return self._transform().init(under(params, self.trains))

    @jax.named_scope("optimizer")
    def update(
        self, grads: Arrays, moments: optax.OptState, state: State, scale: Array | float = 1.0
    ) -> tuple[Arrays, optax.OptState]:
        """All of ``state.params`` after one update at ``scale`` times the rate, and the moments."""
        trained = under(state.params, self.trains)
        updates, moments = self._transform().update(under(grads, self.trains), moments, trained)
        rate = scale * self.learning_rate(state)
        moved = jax.tree.map(lambda value, update: value - rate * update, trained, updates)
        return {**state.params, **moved}, moments

    def learning_rate(self, state: State) -> Array | float:
        """The schedule's rate at ``state.step``. Optax is given shares of the phase for steps."""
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
    """Differentiate ``loss(model)`` with respect to the parameters under ``trains``.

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
    """The usual phase: one loss and one fresh optimiser. ``options`` are a :class:`Phase`'s."""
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
