"""The models that have a name: the bundled ones, and published ones that are downloaded."""

from sleepjax.pretrained.catalog import MODELS, NamedModel
from sleepjax.pretrained.loading import load_model

__all__ = ["MODELS", "NamedModel", "load_model"]
