"""A config file: its top level, and how it combines with a call's arguments."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from sleepjax.core.config import from_dict, keys_of, nested, read_toml, require_known
from sleepjax.core.errors import require
from sleepjax.data.folds import Fold
from sleepjax.methods.catalog import METHODS
from sleepjax.networks.catalog import NETWORKS

Config = str | Path | Mapping[str, Any]
Folds = int | Literal["cohorts"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The top level of a config file.

    Attributes
    ----------
    network, method : mapping
        Changes to the preset of each. The key ``name`` chooses it.
    preset : str or None
        The sizes and schedules that those change: ``"small"`` by default, or ``"paper"``.
    folds : int, "cohorts" or None
        Folds of people to cross-validate over, or ``"cohorts"`` for leave-one-cohort-out.
    validation : int or float
        The number of people to validate on, or their share of those who are not tested on.
    split : tuple of Fold
        Your own folds, in place of ``folds``.
    steps : int or None
        The most steps in each phase.
    seed : int or None
        Seeds the weights, batches and augmentations; 0 by default.
    classes : {5, 4, 3, 2} or None
        Merge the stages into this many classes.
    domain : {"cohort", "subject"}
        What a method for domain generalisation takes for a domain, where it trains on several
        cohorts. With one cohort, each person is a domain.
    """

    network: Mapping[str, Any] = field(default_factory=dict)
    method: Mapping[str, Any] = field(default_factory=dict)
    preset: str | None = None
    folds: Literal["cohorts"] | int | None = None
    validation: int | float = 0.1
    split: tuple[Fold, ...] = ()
    steps: int | None = None
    seed: int | None = None
    classes: Literal[5, 4, 3, 2] | None = None
    domain: Literal["cohort", "subject"] = "cohort"


@dataclass(frozen=True, kw_only=True)
class NamedOptions(Options):
    """Options whose names have been taken out of ``network`` and ``method``."""

    network_name: str | None = None
    method_name: str | None = None


def read_config(config: Config | None) -> dict[str, Any]:
    """A TOML file or a mapping, whose keys may have dots, as nested dicts."""
    values = read_toml(config) if isinstance(config, str | Path) else config or {}
    require(isinstance(values, Mapping), f"config must be a mapping or a path, got {values!r}.")
    return nested(values)


def read_options(
    config: Config | None,
    precision: str | None = None,
    *,
    method: Any = None,
    network: str | None = None,
    preset: str | None = None,
    **arguments: Any,
) -> NamedOptions:
    """The options in a TOML file or a mapping, and a call's arguments that are not None.

    An argument replaces the file's value. The method, network and preset may not differ from the
    file's, whose other values were meant for those.
    """
    values, names = read_config(config), dict[str, Any]()
    if method is not None and not isinstance(method, str):
        kind = method if isinstance(method, type) else type(method)
        method = next((name for name in METHODS if METHODS[name] is kind), kind.__name__)
    for part, given in (("method", method), ("network", network)):
        own = values.get(part, {})
        own = {"name": own} if isinstance(own, str) else own
        require(isinstance(own, dict), f"{part} must be a name or a table of options, got {own!r}.")
        names[f"{part}_name"], values[part] = _agreed(part, given, own.pop("name", None)), own
    values["preset"] = _agreed("preset", preset, values.get("preset"))
    if precision:
        values["network"]["precision"] = precision
    values = nested(values, {key: value for key, value in arguments.items() if value is not None})
    require(
        not isinstance(folds := values.get("folds"), str) or folds in ("cohorts", "none"),
        f"folds must be a number, or 'cohorts' for leave-one-cohort-out; got {folds!r}.",
    )
    if not set(values) <= {each.name for each in dataclasses.fields(Options)}:
        require_known(Options, values, "", _all_keys(**names))
    return NamedOptions(**vars(from_dict(Options, values, "config")), **names)


def _agreed(what: str, argument: str | None, saved: Any) -> str | None:
    for name in (argument, saved):
        require(
            name is None or isinstance(name, str), f"The {what} must be one name, got {name!r}."
        )
    require(
        None in (argument, saved) or argument == saved,
        f"The {what} is given as {argument}, but the config has {saved}. Give only one of them.",
    )
    return argument or saved


def _all_keys(method_name: str | None, network_name: str | None) -> list[str]:
    """The keys of this method and network, or of any if none is named."""
    keys = []
    for part, name, table in (
        ("method", method_name, METHODS),
        ("network", network_name, NETWORKS),
    ):
        kinds: Any = [table[name]] if name and name in table else table.values()
        keys += [f"{part}.{key}" for kind in kinds for key in keys_of(kind)]
    return keys
