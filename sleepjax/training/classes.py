"""Scoring a model on a store when either has merged stages, or the scores are to have them."""

import dataclasses

from sleepjax.core.stages import Classes, stage_merger
from sleepjax.data.store import Store
from sleepjax.inference.ensemble import Model
from sleepjax.inference.prediction import predict
from sleepjax.training.scoring import Predictions


def scored_classes(model: Model, store: Store, classes: Classes = None) -> tuple[str, ...]:
    """The names of ``classes``, or else the coarser of the model's and the store's."""
    sides = {"The model": model.spec.class_names, store.name: store.spec.class_names}
    wanted = min(sides.values(), key=len) if classes is None else classes
    (names,) = {stage_merger(own, wanted, what).names for what, own in sides.items()}
    return names


def in_classes_of(model: Model, store: Store) -> Store:
    """``store`` for ``model`` to read. Labels in other classes than the model's are withheld."""
    if store.spec.class_names == model.spec.class_names:
        return store
    spec = dataclasses.replace(store.spec, class_names=model.spec.class_names)
    return dataclasses.replace(store.unlabelled(), spec=spec)


def predictions(model: Model, part: Store, labelled: Store, names: tuple[str, ...]) -> Predictions:
    """The predictions for the model's input ``part``, with the labels of the same rows."""
    store = dataclasses.replace(labelled, nights=part.nights)
    found = Predictions.of(store, predict(model, part), model.temperature)
    y = stage_merger(store.spec.class_names, names, store.name).labels(found.y)
    logits = stage_merger(model.spec.class_names, names, "The model").logits(
        found.logits, model.temperature
    )
    return dataclasses.replace(found, logits=logits, y=y, class_names=names)
