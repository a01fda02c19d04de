"""Supervised phases that several methods share, and ways to read a batch."""

import dataclasses
from typing import Any

import jax
from jaxtyping import Array, Float, PRNGKeyArray

from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import LossValidation, Phase, ScoreValidation, Stream
from sleepjax.methods.descent import descent_phase
from sleepjax.methods.state import Batch, Batches, Blueprint, Metrics, Model, State
from sleepjax.networks.base import Network, fill_masked
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.schedule import Schedule


def window_stream(network: Network, batch_size: int, epochs: int = 1, **options: Any) -> Stream:
    """A stream of the windows that a network reads.

    Parameters
    ----------
    network : Network
        Gives the window's length, and the positions that are predicted.
    batch_size : int
        Rows in a batch.
    epochs : int
        Least epochs in a row. It is rounded up to whole windows: one, by default.
    **options
        Other fields of the :class:`Stream`, such as ``data`` or ``labelled``.

    Returns
    -------
    Stream
        For a phase's ``streams``.
    """
    length = network.length_for(epochs)
    positions = tuple(network.positions(length).tolist())
    return Stream(batch_size=batch_size, length=length, positions=positions, **options)


def signal(batch: Batch) -> Float[Array, "b l ..."]:
    """The batch's epochs, with each masked one replaced by its nearest neighbour."""
    return fill_masked(batch["x"], batch["mask"])


def view(
    network: Network, batch: Batch, augmentation: Augmentation | None, key: PRNGKeyArray
) -> Float[Array, "b l ..."]:
    """:func:`signal`, augmented. The same ``key`` may go on to a :class:`Mode`."""
    if augmentation is None:
        return signal(batch)
    return augmentation(signal(batch), network.spec, jax.random.fold_in(key, 1))


def supervised_phase(
    blueprint: Blueprint,
    schedule: Schedule,
    augmentation: Augmentation | None = None,
    *,
    name: str = "supervised",
    soft: bool = False,
    stream: Stream | None = None,
    **options: Any,
) -> Phase:
    """Train the whole network on its own loss.

    Parameters
    ----------
    blueprint : Blueprint
        As :meth:`Method.phases` is given it.
    schedule : Schedule
        The batch, length, optimiser and early stopping.
    augmentation : Augmentation or None
        Random changes to every batch.
    name : str
        What the log and the progress call the phase.
    soft : bool
        Learn the scorers' soft consensus, where the store has one.
    stream : Stream or None
        The batches. By default, windows of the training people.
    **options
        Passed to :func:`descent_phase`, such as ``trains`` or ``validation``.

    Returns
    -------
    Phase
        By default it is validated by the cross-entropy of whole nights' predictions.
    """

    def loss(model: Model, batches: Batches, state: State) -> tuple[Array, Metrics]:
        network, batch, mode = model.network, batches["windows"], Mode.train(state.key)
        output = network(view(network, batch, augmentation, state.key), mode)
        return network.loss(output, batch.get("soft", batch["y"]) if soft else batch["y"], mode), {}

    return descent_phase(
        blueprint,
        loss,
        name=name,
        schedule=schedule,
        streams={"windows": stream or window_stream(blueprint.network, schedule.batch_size)},
        **{"trains": ("network",), "validation": ScoreValidation(), **options},
    )


def sequence_phase(
    blueprint: Blueprint,
    schedule: Schedule,
    augmentation: Augmentation | None = None,
    *,
    name: str = "sequence",
    own_loss: bool = False,
) -> Phase:
    """Train context and classifier on the frozen encoder, whose batch norm is in inference mode.

    Where it is exact, each epoch is encoded once for the whole phase.

    Parameters
    ----------
    blueprint : Blueprint
        As :meth:`Method.phases` is given it.
    schedule : Schedule
        The batch, length, optimiser and early stopping.
    augmentation : Augmentation or None
        Random changes to every batch, which must then be encoded anew.
    name : str
        What the log and the progress call the phase.
    own_loss : bool
        Validate by the loss that it descends, and not by the cross-entropy of whole nights'
        predictions.

    Returns
    -------
    Phase
        It reads windows of the training people.
    """
    encoded = augmentation is None and not blueprint.network.joins_epochs

    def fit(network: Network, batch: Batch, mode: Mode, x: Array | None) -> Array:
        if x is None:
            names = (f"maps/{i}" for i in range(len(network.context.levels)))
            maps = tuple(fill_masked(batch[name], batch["mask"]) for name in names)
        else:
            maps = network.context_maps(network.encode_windows(x, Mode()))
        features = network.contextualize(maps, mode)
        logits, y = network.classify(features, mode), network.predicted(batch["y"])
        return network.classification_loss(features, logits, y, mode)

    def loss(model: Model, batches: Batches, state: State) -> tuple[Array, Metrics]:
        network, batch = model.network, batches["windows"]
        x = None if encoded else view(network, batch, augmentation, state.key)
        return fit(network, batch, Mode.train(state.key), x), {}

    def validation_loss(state: State, batches: Batches) -> Array:
        network, batch = blueprint.bind(state.params, state.stats).network, batches["windows"]
        return fit(network, batch, Mode(), None if encoded else signal(batch))

    stream = window_stream(blueprint.network, schedule.batch_size, encoded=encoded)
    held_out = {"windows": dataclasses.replace(stream, data="validation")}
    by_loss = LossValidation(streams=held_out, loss=validation_loss)
    return descent_phase(
        blueprint,
        loss,
        name=name,
        schedule=schedule,
        streams={"windows": stream},
        trains=("network/context", "network/classifier"),
        validation=by_loss if own_loss else ScoreValidation(),
    )
