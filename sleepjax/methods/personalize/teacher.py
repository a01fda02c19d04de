"""A student that learns from a slowly moving average of itself."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Phase, Stream
from sleepjax.methods.descent import Optimizer, gradient
from sleepjax.methods.personalize.source_free import SEQUENCES
from sleepjax.methods.state import Batch, Batches, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import view
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.variables import Arrays, under


class Teacher(NamedTuple):
    """``State.extra`` of a taught phase: the teacher's weights, and what the method remembers."""

    params: Arrays
    memory: Any = None


class Lesson(NamedTuple):
    """What a taught loss returns beside its value."""

    terms: Metrics
    memory: Any = None
    """Replaces :attr:`Teacher.memory`."""
    learn: Bool[Array, ""] | None = None
    """If False, the weights and the optimiser stay as they are."""


def moving_average(teacher: Arrays, student: Arrays, decay: float) -> Arrays:
    """``decay * teacher + (1 - decay) * student``, for each of the teacher's arrays."""
    return {name: old + (1 - decay) * (student[name] - old) for name, old in teacher.items()}


def bind_teacher(blueprint: Blueprint, state: State) -> Model:
    """The teacher. What it does to the running statistics is thrown away."""
    return blueprint.bind({**state.params, **state.extra.params}, state.stats)


def teacher_views(
    blueprint: Blueprint,
    state: State,
    batch: Batch,
    augmentation: Augmentation,
    count: int,
    key: PRNGKeyArray,
) -> Float[Array, "count b p classes"]:
    """The teacher's logits for ``count`` views, one after another to keep memory flat."""

    def one(view_key: PRNGKeyArray) -> Array:
        network = bind_teacher(blueprint, state).network
        return network(view(network, batch, augmentation, view_key), Mode(batch_stats=True)).logits

    return jax.lax.map(one, jax.random.split(key, count))


def taught(
    blueprint: Blueprint,
    loss: Callable[[Model, Batch, State], tuple[Array, Lesson]],
    *,
    name: str,
    schedule: Schedule,
    streams: Mapping[str, Stream],
    decay: float,
    trains: tuple[str, ...] = ("network", "heads"),
    memory: Callable[[State], Any] = lambda state: None,
    adjust: Callable[[Arrays, State], Arrays] = lambda params, state: params,
    finish: Callable[[State], State] | None = None,
) -> Phase:
    """A phase in which the student descends ``loss``, and the teacher then follows it.

    Parameters
    ----------
    memory : function
        The first :attr:`Teacher.memory`.
    adjust : function
        A last change to the student's weights in each step, after the teacher has followed.
    """
    optimizer = Optimizer(schedule, trains)

    def init(state: State) -> State:
        teacher = Teacher(jax.tree.map(jnp.copy, under(state.params, trains)), memory(state))
        return state._replace(optimizer=optimizer.init(state.params), extra=teacher)

    def step(state: State, batches: Batches) -> tuple[State, Metrics]:
        value, lesson, grads, stats = gradient(
            blueprint, state, lambda model: loss(model, batches[SEQUENCES], state), trains
        )
        params, moments = optimizer.update(grads, state.optimizer, state)
        if (learn := lesson.learn) is not None:
            params, moments = jax.tree.map(
                lambda new, old: jnp.where(learn, new, old),
                (params, moments),
                (state.params, state.optimizer),
            )
        teacher = Teacher(moving_average(state.extra.params, params, decay), lesson.memory)
        changes = {"params": adjust(params, state), "stats": stats, "optimizer": moments}
        return state.advance(extra=teacher, **changes), {"loss": value, **lesson.terms}

    return Phase(name=name, schedule=schedule, streams=streams, init=init, step=step, finish=finish)
