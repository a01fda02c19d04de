"""The first phase of a two-stage method: the encoder and its heads, trained on lone epochs."""

import dataclasses
from collections.abc import Callable

from jaxtyping import Array

from sleepjax.methods.base import LossValidation, Phase, Stream
from sleepjax.methods.descent import descent_phase
from sleepjax.methods.state import Batch, Batches, Blueprint, Metrics, Model, State
from sleepjax.networks.schedule import Schedule


def lone_epoch_phase(
    blueprint: Blueprint,
    loss: Callable[[Model, Batch, State], tuple[Array, Metrics]],
    criterion: Callable[[Model, Batch], Array],
    *,
    name: str,
    schedule: Schedule,
    stream: Stream,
) -> Phase:
    """Descend ``loss``, and validate by ``criterion`` on shuffled validation epochs."""

    def validation_loss(state: State, batches: Batches) -> Array:
        return criterion(blueprint.bind(state.params, state.stats), batches["epochs"])

    held_out = dataclasses.replace(stream, data="validation", balance=None, groups=1)
    return descent_phase(
        blueprint,
        lambda model, batches, state: loss(model, batches["epochs"], state),
        name=name,
        schedule=schedule,
        streams={"epochs": stream},
        trains=("network/encoder", "heads"),
        validation=LossValidation(streams={"epochs": held_out}, loss=validation_loss),
    )
