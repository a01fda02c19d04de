"""The methods by name."""

from collections.abc import Mapping
from typing import Any

from sleepjax.core.config import override
from sleepjax.core.errors import choose, require
from sleepjax.methods import adapt, generalize, personalize
from sleepjax.methods.base import Method
from sleepjax.networks.architecture import Architecture

METHODS: dict[str, type[Method]] = {**generalize.TABLE, **adapt.TABLE, **personalize.TABLE}
"""Each method's config class, by the name that ``--method`` and ``--adapt`` take."""


def make_method(
    method: str | type[Method] | Method,
    architecture: Architecture,
    preset: str = "small",
    options: Mapping[str, Any] | None = None,
) -> Method:
    """A method's config at a preset, for one network.

    A network's further presets, such as ``sf-uida``, go with the method's ``paper``.

    Parameters
    ----------
    method : str, Method subclass or Method
        A name in :data:`METHODS`, or a class. An instance is taken in place of the preset.
    architecture : Architecture
        The network, whose suggested schedule some presets use.
    preset : str
        ``"small"``, ``"paper"``, or another preset of the network.
    options : mapping or None
        Fields to change, as under ``[method]`` in a config file.

    Returns
    -------
    Method
        The checked config.
    """
    if not isinstance(method, Method):
        method = method_class(method).preset(
            "small" if preset == "small" else "paper", architecture.schedule(preset)
        )
    return override(method, options or {}, "method")


def method_class(method: str | type[Method] | Method) -> type[Method]:
    """The config class that a name, a class or an instance stands for."""
    if isinstance(method, str):
        return choose("method", method, METHODS)
    kind = method if isinstance(method, type) else type(method)
    require(
        hasattr(kind, "preset"),
        f"A method is a name such as 'erm', or a method's config or class; got {method!r}. "
        "To compare several, use sleepjax.sweep.",
    )
    return kind


def method_name(method: Method) -> str:
    """Its name in :data:`METHODS`, or else its class's."""
    names = (name for name, kind in METHODS.items() if type(method) is kind)
    return next(names, type(method).__name__)
