"""Whatever stands for a model, for the functions of this package that users call.

Names are the business of :mod:`sleepjax.pretrained`, which is built on this package. It is imported
only here, and only once a caller gives something other than a model.
"""

from typing import TYPE_CHECKING

from sleepjax.core.errors import require
from sleepjax.inference.ensemble import Model, members_of
from sleepjax.inference.model import TrainedModel

if TYPE_CHECKING:
    from sleepjax.pretrained.loading import ModelLike as ModelLike


def as_model(model: "ModelLike") -> Model:
    """What :func:`~sleepjax.pretrained.load_model` makes of ``model``."""
    if isinstance(model, Model):
        return model
    from sleepjax.pretrained.loading import load_model

    loaded: Model = load_model(model)
    return loaded


def one_model(model: "ModelLike", refusal: str) -> TrainedModel:
    """:func:`as_model`, where an ensemble will not do."""
    first, *others = members_of(as_model(model))
    require(not others, refusal)
    return first


def is_name(model: object) -> bool:
    """Whether ``model`` is the name of a bundled or a published one."""
    if not isinstance(model, str):
        return False
    from sleepjax.pretrained import loading

    return loading.is_name(model)
