"""Keeping a loss's products in float32 on any device."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax

_P = ParamSpec("_P")
_R = TypeVar("_R")


def full_precision(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """``function``, with its matrix products and their gradients at full precision.

    By default a TPU rounds the factors of a float32 product to 8 bits, and a recent GPU to 11.
    That is too few for a difference of kernel matrices or covariances, or for a solve. The
    operations also carry the function's name, for profiles.
    """

    @wraps(function)
    def exact(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with (
            jax.default_matmul_precision("highest"),
            jax.named_scope(f"losses.{function.__name__}"),
        ):
            return function(*args, **kwargs)

    return exact
