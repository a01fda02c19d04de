"""From a name, a folder or several of them to a model."""

import dataclasses
import os
import reprlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from sleepjax.core.config import to_dict
from sleepjax.core.errors import InputError, choose, require
from sleepjax.data.preprocess import PRESETS
from sleepjax.inference.ensemble import Model, read_model, together
from sleepjax.inference.model import ENSEMBLE, TrainedModel
from sleepjax.networks.architecture import Architecture
from sleepjax.pretrained.catalog import HOLDERS, MODELS


class HoldsModel(Protocol):
    """A ``Stager``, a ``Run`` or what ``personalize`` returns for a person."""

    @property
    def model(self) -> Any: ...


ModelLike = str | Path | Model | HoldsModel | Sequence[str | Path | Model | HoldsModel]
_HERE = Path(__file__).parent
_MARKS = "model.json", ENSEMBLE, "config.json", "model"


def load_model(model: ModelLike = "default") -> Any:
    """Get the model that a name, a folder or an object stands for.

    Every function that takes a model takes all that this one does.

    Parameters
    ----------
    model : str, path, TrainedModel, Ensemble, Run, Stager or list of these
        A name in :data:`MODELS`, or the folder of a model, an ensemble or a run. A run's folds, and
        the items of a list, become an ensemble. A folder that holds a model goes before a name,
        except for ``"default"``. Published weights are downloaded on first use, unless
        ``$SLEEPJAX_MODELS`` names a folder that has them. An adapted ``Stager`` stands for its
        adapted model.

    Returns
    -------
    TrainedModel or Ensemble
        An ensemble if ``model`` stands for several.

    Examples
    --------
    >>> sj.pretrained.load_model("default").spec.class_names
    ('W', 'N1', 'N2', 'N3', 'REM')
    """
    if isinstance(model, Model):
        return model
    if final := getattr(model, "final", None):  # A fine-tuned run ends with one model.
        return final
    if each := getattr(model, "channel_models", None):
        raise InputError(
            f"This stager has a model for each of {', '.join(each)}. Give one of its "
            "channel_models, or adapt to one channel."
        )
    if not isinstance(model, str | os.PathLike):
        if not hasattr(model, "models") and isinstance(
            held := getattr(model, "model", None), Model
        ):
            return held
        models: Any = list(model.models.values()) if hasattr(model, "models") else model
        is_list = isinstance(models, list | tuple) and models
        require(
            is_list, f"Give a model's name or folder, or a list of them, not {reprlib.repr(model)}."
        )
        return together([load_model(each) for each in models])
    if is_name(model):
        return _named(str(model))
    if isinstance(model, str) and not Path(model).exists() and Path(model).name == model:
        try:
            choose("model", model, MODELS)
        except InputError as error:
            raise InputError(f"{model} does not exist as a folder. {error}") from None
    return read_model(Path(model).expanduser())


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
