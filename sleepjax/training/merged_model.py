"""A trained model as the start of training on merged stages."""

import dataclasses

import numpy as np

from sleepjax.core.stages import stage_merger
from sleepjax.inference.model import TrainedModel


def with_classes(model: TrainedModel, names: tuple[str, ...]) -> TrainedModel:
    """``model`` with an output for each of ``names``, whose weights are the mean of its stages'.

    Any other array whose size depends on the classes starts afresh.
    """
    if names == model.spec.class_names:
        return model
    into = stage_merger(model.spec.class_names, names, "The initial model").into
    means = np.eye(len(names), dtype=np.float32)[into] / np.bincount(into).astype(np.float32)
    spec = dataclasses.replace(model.spec, class_names=names)
    fresh = TrainedModel.fresh(dataclasses.replace(model.architecture, spec=spec))

    def carried(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        if old.shape == new.shape:
            return old
        return old @ means if old.shape == (*new.shape[:-1], len(into)) else new

    return dataclasses.replace(
        model,
        architecture=fresh.architecture,
        params={name: carried(model.params[name], new) for name, new in fresh.params.items()},
        stats={name: carried(model.stats[name], new) for name, new in fresh.stats.items()},
        reference={},
    )
