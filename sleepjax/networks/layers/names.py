"""Naming each operation after its layer, for profiles and for ``sleepjax bench --for``."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
from flax import nnx

_F = TypeVar("_F", bound=Callable[..., Any])


def name_layers(module: nnx.Module) -> None:
    """Tell each layer its path in ``module``, such as ``network.encoder.stages.0.blocks.1``."""
    for path, layer in nnx.iter_modules(module):
        if not isinstance(layer, nnx.List | nnx.Dict):
            cast(Any, layer).scope = ".".join(map(str, path))


def named(method: _F) -> _F:
    """A layer's ``method``, whose operations carry the layer's path, or else its class."""

    @wraps(method)
    def scoped(layer: nnx.Module, *args: Any, **kwargs: Any) -> Any:
        with jax.named_scope(getattr(layer, "scope", None) or type(layer).__name__):
            return method(layer, *args, **kwargs)

    return cast(_F, scoped)
