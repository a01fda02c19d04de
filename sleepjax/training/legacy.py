"""All that it takes to go on with a run that an earlier release began."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

from sleepjax.core.config import from_dict, override, to_dict
from sleepjax.core.errors import InputError
from sleepjax.methods.base import Method
from sleepjax.methods.catalog import METHODS, method_name
from sleepjax.networks.architecture import Architecture

PRESETS = 2
"""Goes up whenever a released preset changes. A run that records none has 1."""
_BEFORE = {"sequence_criterion": "cross_entropy", "self_training": False}
"""What a method did before it had these options, where that is not their default."""


def begun_with(
    saved: Mapping[str, Any],
    chosen: Method,
    own: Architecture,
    method: Mapping[str, Any],
    network: Mapping[str, Any],
) -> tuple[Method, Architecture] | None:
    """A saved run's method and network, with the user's changes to each laid over them.

    They stand in for today's ``chosen`` and ``own``. None if the run is of other kinds.
    """
    saved = with_defaults(saved)
    if (saved["method"]["name"], saved["network"]["name"]) != (method_name(chosen), own.name):
        return None
    with contextlib.suppress(InputError):
        config = from_dict(type(own.config), saved["network"]["config"])
        return (
            override(from_dict(type(chosen), saved["method"]["config"]), method),
            dataclasses.replace(own, config=override(config, network)),
        )
    return None


def with_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """A saved run's config, with any option that a later release added as it was then."""
    method, network = dict(config["method"]), config["network"]
    with contextlib.suppress(InputError, KeyError):  # What cannot be rebuilt is compared as it is.
        network = Architecture.from_dict(network).to_dict()
        kind = METHODS[method["name"]]
        before = {f.name: _BEFORE[f.name] for f in dataclasses.fields(kind) if f.name in _BEFORE}
        method["config"] = to_dict(from_dict(kind, {**before, **method["config"]}))
    return {"presets": 1, **config, "method": method, "network": network}


def current_arrays(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """A checkpoint's arrays, less the cohort's summary, which a state once carried."""
    return {name: a for name, a in arrays.items() if name.split(".")[1] != "reference"}
