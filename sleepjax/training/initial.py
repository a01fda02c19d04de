"""The model that a run starts from."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from sleepjax.core.config import override
from sleepjax.core.errors import require, warn
from sleepjax.inference.ensemble import Model, members_of
from sleepjax.inference.model import TrainedModel
from sleepjax.methods.personalize.closed_form import without_head
from sleepjax.networks.architecture import Architecture
from sleepjax.pretrained.loading import ModelLike, is_name, load_model
from sleepjax.training.results import Run

Init = ModelLike | Run
ALL_FOLDS = -1
_T = TypeVar("_T")


def initial_models(init: Init | None) -> dict[int, Model]:
    """The models as they were given, by fold or under ``ALL_FOLDS``."""
    if isinstance(init, str | Path) and not is_name(init) and any(Path(init).glob("fold-*/model")):
        init = Run.open(init)
    if isinstance(init, Run):
        by_fold = init.config["folds"] and not init.final
        return dict(init.models) if by_fold else {ALL_FOLDS: init.model}
    return {} if init is None else {ALL_FOLDS: load_model(init)}


def trainable(model: Model) -> TrainedModel:
    """What training can start from: one model, without a head that was fitted to one sleeper."""
    first, *others = members_of(model)
    if others:
        warn(
            f"Training starts from one model, so it takes the first of these {len(others) + 1}: "
            f"{first.provenance.get('published', first.digest()[:8])}."
        )
    return without_head(first)


def for_each_fold(models: Mapping[int, _T], count: int) -> list[_T | None]:
    """The model, if any, of each of ``count`` folds."""
    require(
        not models or ALL_FOLDS in models or sorted(models) == list(range(count)),
        f"init has models for folds {sorted(models)}, and this run has {count} fold(s). "
        "Name one model, or use the same --folds.",
    )
    return [models.get(i) or models.get(ALL_FOLDS) for i in range(count)]


def inherited(model: TrainedModel, network: str | None, options: Mapping[str, Any]) -> Architecture:
    """The model's architecture, with the user's changes."""
    architecture = model.architecture
    require(
        network in (None, architecture.name),
        f"The initial model is a {architecture.name} network, not {network}. Leave out --network.",
    )
    return dataclasses.replace(
        architecture, config=override(architecture.config, options, "network")
    )
