"""From a name, a folder or several of them to a model."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sleepjax.core.config import to_dict
from sleepjax.core.errors import InputError, choose, require
from sleepjax.data.preprocess import PRESETS
from sleepjax.inference.ensemble import Model, read_model, together
from sleepjax.inference.model import ENSEMBLE, TrainedModel
from sleepjax.networks.architecture import Architecture
from sleepjax.pretrained.catalog import HOLDERS, MODELS

ModelLike = str | Path | Model | Sequence[str | Path | Model]
_HERE = Path(__file__).parent
_MARKS = "model.json", ENSEMBLE, "config.json", "model"


def load_model(model: ModelLike = "default") -> Any:
    """A ``TrainedModel``, or an ``Ensemble`` if ``model`` stands for several.

    Parameters
    ----------
    model : str, path, TrainedModel, Ensemble, Run or list of these
        A name in :data:`MODELS`, or the folder of a model, an ensemble or a run. A run's folds, and
        the items of a list, become an ensemble. A folder that holds a model goes before a name,
        except for ``"default"``. Published weights are downloaded on first use, unless
        ``$SLEEPJAX_MODELS`` names a folder that has them.
    """
    if isinstance(model, Model):
        return model
    if final := getattr(model, "final", None):  # A fine-tuned run ends with one model.
        return final
    if not isinstance(model, str | os.PathLike):
        models = list(model.models.values()) if hasattr(model, "models") else model
        is_list = isinstance(models, list | tuple) and models
        require(is_list, f"Give a model's name or folder, or a list of them, not {model!r}.")
        return together([load_model(each) for each in models])
    if is_name(model):
        return _named(str(model))
    if isinstance(model, str) and not Path(model).exists() and Path(model).name == model:
        try:
            choose("model", model, MODELS)
        except InputError as error:
            raise InputError(f"{model} does not exist as a folder. {error}") from None
    return read_model(model)


def is_name(model: object) -> bool:
    """Whether :func:`load_model` takes ``model`` for one of :data:`MODELS`."""
    if not (isinstance(model, str) and model in MODELS):
        return False
    return model == "default" or not any(Path(model, mark).exists() for mark in _MARKS)


def _named(name: str) -> Model:
    entry = MODELS[name]
    if entry.members:
        return together([_named(member) for member in entry.members])
    about = {"cohorts": list(entry.cohorts), "citation": entry.citation}
    if entry.weights is None:
        model = TrainedModel.load(_HERE / name)
        return dataclasses.replace(model, provenance={**model.provenance, **about})
    from sleepjax.networks.pytorch.importer import import_weights
    from sleepjax.pretrained.download import fetch

    notice = (_HERE / "mit.txt").read_text(encoding="utf-8").format(holder=HOLDERS[entry.network])
    path, preprocess = fetch(entry.weights, notice), PRESETS[entry.network]
    architecture = Architecture.named(entry.network, preprocess.spec(entry.channels))
    return TrainedModel.from_network(
        architecture,
        import_weights(architecture.build(), path),
        preprocessing=to_dict(preprocess),
        provenance={"published": name, "source": entry.weights.url, "notice": notice, **about},
    )
