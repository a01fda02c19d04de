"""What a model may ask for, so that an edited description cannot exhaust memory or time."""

import dataclasses
import json
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend import core

from sleepjax.core.config import to_dict
from sleepjax.core.errors import require
from sleepjax.data.preprocess import PRESETS, resolve_preprocess
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.base import Network
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.variables import Skeleton

DESCRIPTION_BYTES, HEADER_BYTES, WEIGHTS_BYTES = 2**24, 2**21, 2**31
MEMBERS, _NETWORK_BYTES = 256, 2**19
_SFREQ, _CHANNELS, _FEATURES, _CLASSES, _ADDONS = 2048, 256, 4096, 64, 8
_SIZE, _ITEMS, _SECONDS = 8192, 64, (0.1, 30)
_OPTIONS = {"window": 1024, "layers": 64, "convolutions": 64, "heads": 32, "pools": 512}
_INPUT_VALUES, _ARRAY_VALUES = 2**24, 2**28
_PERSONALIZATION = 256
_GEOMETRY = {"window", "heads", "joined", "pools", "pool_stride", "stem_stride", "padding"}
_GEOMETRY |= {"hop_s", "frame_s"}
"""Options that change the size of the activations, though the weights may not show it."""
_REDRAWN, _SPARE, _REPLACED = 3, 2**16, 2**25
"""Some layers draw their weights more than once, and an add-on may replace part of a network."""


def require_size(file: Path, limit: int) -> None:
    """Refuse a file of more than ``limit`` bytes, and a pipe or device, which may never end."""
    if file.exists():
        require(file.is_file(), f"{file} is not a regular file. Restore it from a copy.")
        size = file.stat().st_size
        require(
            size <= limit,
            f"{file} has {size:,} bytes, and the limit is {limit:,}. Restore it from a copy.",
        )


def read_architecture(values: Mapping[str, Any]) -> Architecture:
    """The network of a description, unless that is too long to be worth parsing."""
    _at_most("length of the network's description", len(json.dumps(values)), _NETWORK_BYTES)
    return Architecture.from_dict(values)


def check_options(architecture: Architecture) -> None:
    """Refuse an input or an option beyond the stated limits. Nothing is built."""
    spec = architecture.spec
    _at_most("sampling rate", spec.sfreq, _SFREQ)
    _at_most("number of channels", len(spec.ch_names), _CHANNELS)
    _at_most("number of features", len(spec.feature_names), _FEATURES)
    _at_most("number of classes", spec.n_classes, _CLASSES)
    _at_most("number of add-ons", len(architecture.addons), _ADDONS)
    require(min(spec.shape) > 0, f"the sampling rate is {spec.sfreq}, which leaves no sample.")
    if not _is_ours(architecture):
        return
    options = list(_leaves(to_dict(architecture.config)))
    for name, value in options:
        if type(value) is int:
            require(value > 0 or (name, value) == ("padding", 0), f"{name} is {value}, not a size.")
            _at_most(f"option {name}", value, _OPTIONS.get(name, _SIZE))
        elif name.endswith("_s"):
            low, high = _SECONDS
            require(low <= value <= high, f"{name} is {value}, and must be from {low} to {high}.")
    values = dict(options).get("window", 1) * math.prod(spec.shape)
    _at_most("number of values in a window", values, _INPUT_VALUES)


def check_records(
    architecture: Architecture,
    preprocessing: Mapping[str, Any],
    personalization: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> None:
    """Refuse what else a description would have staging do beyond the limits."""
    spec = architecture.spec
    # A store written from Python may hold notes of its own there, which staging refuses.
    is_ours = preprocessing and set(preprocessing) <= {"preset", *vars(PRESETS["default"])}
    if is_ours and (rate := resolve_preprocess(preprocessing).sfreq):
        require(
            not spec.is_waveform or math.isclose(rate, spec.sfreq),
            f"its preprocessing gives {rate:g} Hz, and its network reads {spec.sfreq:g} Hz.",
        )
    for name, value in _leaves(personalization):
        if isinstance(value, int | float):
            _at_most(f"personalization's {name}", abs(value), _PERSONALIZATION)
    for key in ("subjects", "nights", "cohorts"):
        names = provenance.get(key, [])
        is_names = isinstance(names, list) and all(isinstance(name, str) for name in names)
        require(is_names, f"the {key} of its provenance are not a list of names.")


@lru_cache(16)
def weight_shapes(architecture: Architecture, stored: int) -> dict[str, tuple[int, ...]]:
    """The shapes that a network wants, unless they come to far more than ``stored`` values."""
    check_options(architecture)
    allowance = _REDRAWN * stored + (_REPLACED if architecture.addons else _SPARE)
    rng = _Rationed(allowance, stored) if _is_ours(architecture) else np.random.default_rng(0)
    network = architecture._assemble(rng)
    if architecture.spec.is_waveform and _is_ours(architecture) and _is_unusual(architecture):
        _check_activations(network)
    return Skeleton(network).shapes


class _Rationed(np.random.Generator):
    """Gives zeros for weights, and refuses before it allocates more than its allowance."""

    def __init__(self, allowance: int, stored: int) -> None:
        super().__init__(np.random.PCG64(0))
        self.left, self.stored = allowance, stored

    def uniform(self, low: Any = 0, high: Any = 1, size: Any = ()) -> Any:
        self.left -= math.prod(size)
        require(
            self.left >= 0,
            f"its weights do not fit its network (which needs far more than their {self.stored:,} "
            "values).",
        )
        return np.zeros(size)

    def normal(self, loc: Any = 0, scale: Any = 1, size: Any = ()) -> Any:
        return self.uniform(size=size)

    def integers(self, *_: Any, **__: Any) -> Any:
        """Networks draw these only as seeds, and ``default_rng`` returns a generator as it is."""
        return self


def _check_activations(network: Network) -> None:
    """Trace one epoch and then one window, which computes nothing, and bound their arrays."""
    what, shape = "largest array for a window", network.spec.shape

    def epoch(network: Network, x: jax.Array) -> Any:
        return network.context_maps(network.encode(x, Mode()))

    def window(network: Network, x: jax.Array) -> Any:
        maps = network.context_maps(network.encode_windows(x, Mode()))
        return network.classify(network.contextualize(maps, Mode()), Mode())

    # Tracing a window fills tables of positions, whose size one epoch foretells.
    traced = jax.make_jaxpr(epoch)(network, jax.ShapeDtypeStruct((1, *shape), "f4"))
    widest = max(network.context.dim, *(m.shape[-1] for m in traced.out_avals))
    steps = max(m.shape[-2] for m in traced.out_avals)
    _at_most(what, network.window * steps * widest * 8, _ARRAY_VALUES)
    traced = jax.make_jaxpr(window)(
        network, jax.ShapeDtypeStruct((1, network.window, *shape), "f4")
    )
    _at_most(what, _largest(traced.jaxpr), _ARRAY_VALUES)


def _largest(jaxpr: core.Jaxpr) -> int:
    own = [getattr(out.aval, "size", 0) for equation in jaxpr.eqns for out in equation.outvars]
    inner = [each for equation in jaxpr.eqns for each in core.jaxprs_in_params(equation.params)]
    return max([0, *own, *map(_largest, inner)])


def _is_ours(architecture: Architecture) -> bool:
    """What the options of a user's own network mean is not known here."""
    return type(architecture.config).__module__.startswith("sleepjax.")


def _is_unusual(architecture: Architecture) -> bool:
    config = architecture.config
    presets = (dataclasses.replace(type(config)(), **own) for own in config.presets.values())
    own, *usual = (
        [leaf for leaf in _leaves(to_dict(each)) if leaf[0] in _GEOMETRY]
        for each in (config, *presets)
    )
    return own not in usual


def _leaves(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Each plain value in nested mappings and lists, with the name of its own option."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _leaves(item, key)
    elif isinstance(value, list):
        _at_most(f"length of {name}", len(value), _ITEMS)
        for item in value:
            yield from _leaves(item, name)
    else:
        yield name, value


def _at_most(what: str, value: float, limit: int) -> None:
    require(value <= limit, f"the {what} is {value:,}, and the limit is {limit:,}.")
