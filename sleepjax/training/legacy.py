"""All that it takes to go on with a run that an earlier release began."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

from sleepjax.core.config import from_dict, override, to_dict
from sleepjax.core.errors import InputError
from sleepjax.methods.adapt.ada import ADASemi
from sleepjax.methods.adapt.adast import ADAST
from sleepjax.methods.adapt.alignment import Alignment
from sleepjax.methods.adapt.dirt_t import DIRTT
from sleepjax.methods.base import Method
from sleepjax.methods.catalog import METHODS
from sleepjax.networks.architecture import Architecture


def former_small(method: Method) -> Method:
    """``method``, which is at today's ``small``, with the values that have since been changed."""
    if isinstance(method, Alignment):
        method = dataclasses.replace(method, balance=0.5, match_mix=False, augmentation=None)
    if isinstance(method, ADAST):
        return override(method, {"pseudo_weight": 0.01})
    if isinstance(method, DIRTT):
        return override(method, {"teacher_weight": 0.01})
    if isinstance(method, ADASemi):
        size = max(method.schedule.batch_size // 2, 1)
        return override(method, {"pseudo_weight": 0, "labelled_batch_size": size})
    return method


def with_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """A saved run's config, with any option that a later release added at its default."""
    method, network = dict(config["method"]), config["network"]
    with contextlib.suppress(InputError, KeyError):  # What cannot be rebuilt is compared as it is.
        network = Architecture.from_dict(network).to_dict()
        method["config"] = to_dict(from_dict(METHODS[method["name"]], method["config"]))
    return {**config, "method": method, "network": network}


def current_arrays(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """A checkpoint's arrays, less the cohort's summary, which a state once carried."""
    return {name: a for name, a in arrays.items() if name.split(".")[1] != "reference"}
