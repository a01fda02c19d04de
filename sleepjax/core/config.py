"""Frozen configs to and from the plain mappings that JSON and TOML hold."""

import dataclasses
import difflib
import math
import tomllib
import types
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

from sleepjax.core.errors import InputError, require

_T = TypeVar("_T")


def to_dict(config: Any) -> Any:
    """A config as nested dicts and lists, equal to what JSON gives back."""
    if dataclasses.is_dataclass(config):
        return {f.name: to_dict(getattr(config, f.name)) for f in dataclasses.fields(config)}
    if isinstance(config, Mapping):
        return {key: to_dict(value) for key, value in config.items()}
    if isinstance(config, tuple | list):
        return [to_dict(value) for value in config]
    return config


def from_dict(cls: type[_T], values: Mapping[str, Any], where: str = "") -> _T:
    """Build the dataclass ``cls`` from ``values``, checking every name and type."""
    fields = _checked(cls, values, where or cls.__name__, None)
    try:
        return cls(**fields)
    except TypeError as error:
        raise InputError(f"{where or cls.__name__} is incomplete: {error}.") from error


def override(config: _T, values: Mapping[str, Any], where: str = "") -> _T:
    """Copy ``config`` with ``values`` changed; a nested mapping changes a nested config.

    TOML has no null, so the text ``"none"`` stands for ``None`` wherever that is allowed.
    """
    fields = _checked(type(config), values, where or type(config).__name__, config)
    return dataclasses.replace(typing.cast(Any, config), **fields)


def read_toml(path: str | Path) -> dict[str, Any]:
    """Read a TOML file, with or without a byte-order mark."""
    try:
        raw = Path(path).read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a TOML file.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}.") from error


def to_toml(values: Mapping[str, Any]) -> str:
    """Nested mappings or configs as the text of a TOML file, with ``"none"`` for ``None``."""
    import tomli_w

    def without_null(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_null(item) for key, item in value.items()}
        if isinstance(value, list):
            return [without_null(item) for item in value]
        return "none" if value is None else value

    return tomli_w.dumps(without_null(to_dict(values)))


def nested(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings laid over each other, as new dicts. A key with dots stands for nested keys."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            first, dot, rest = str(key).partition(".")
            value = {rest: value} if dot else value
            under = merged.get(first)
            if isinstance(value, Mapping):
                value = nested(_as_table(under) or {}, value)
            elif isinstance(under, dict) and _as_table(value):
                value = {**under, "name": value}
            merged[first] = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return merged


def _as_table(value: Any) -> dict[str, Any] | None:
    """``method = "erm"`` is short for ``method.name = "erm"``."""
    if isinstance(value, str) and value != "none":
        return {"name": value}
    return value if isinstance(value, dict) else None


def flattened(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values of nested mappings, under keys with dots."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            flat |= {f"{key}.{name}": item for name, item in flattened(value).items()}
        else:
            flat[key] = value
    return flat


def keys_of(cls: Any) -> list[str]:
    """The keys of a config and, with dots, those of the configs in it."""
    hints, keys = typing.get_type_hints(cls), []
    for field in dataclasses.fields(cls):
        hint = hints[field.name]
        kinds = typing.get_args(hint) if isinstance(hint, types.UnionType) else [hint]
        inner = [key for kind in filter(dataclasses.is_dataclass, kinds) for key in keys_of(kind)]
        keys += [field.name, *(f"{field.name}.{key}" for key in inner)]
    return keys


def require_known(
    cls: Any, values: Mapping[str, Any], where: str, others: Iterable[str] = ()
) -> None:
    """Refuse a key that ``cls`` lacks, and suggest the nearest of its own and of ``others``."""
    known = [field.name for field in dataclasses.fields(cls)]
    unknown = flattened({key: value for key, value in values.items() if key not in known})
    for key in unknown:
        prefix = f"{where}." * (where.split(".")[0] in ("method", "network"))  # As --set has it.
        near = _nearest(str(key), [*keys_of(cls), *others])
        hint = f" Did you mean {' or '.join(repr(prefix + k) for k in near)}?" * bool(near)
        raise InputError(
            f"Unknown option {prefix + str(key)!r}.{hint} "
            f"The options of {where or 'a config'} are: {', '.join(known)}."
        )


def _nearest(key: str, keys: Iterable[str]) -> list[str]:
    """Up to three keys that end most as ``key`` does; of those, any with a like path alone."""

    def likeness(one: str, other: str) -> float:
        return difflib.SequenceMatcher(None, one, other).ratio()

    path, _, last = key.rpartition(".")
    ends = {each: likeness(last, each.rpartition(".")[2]) for each in keys}
    best = [each for each, score in ends.items() if score == max(ends.values()) >= 0.6]
    return ([each for each in best if likeness(path, each.rpartition(".")[0]) > 0.75] or best)[:3]


def differences(old: Any, new: Any, where: str = "") -> list[str]:
    """Name each value that differs between two nested mappings."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return [
            line
            for key in {**old, **new}
            for line in differences(old.get(key), new.get(key), f"{where}.{key}".lstrip("."))
        ]
    return [] if old == new else [f"{where} was {old!r} and is now {new!r}"]


def _checked(cls: Any, values: Any, where: str, base: Any) -> dict[str, Any]:
    require(isinstance(values, Mapping), f"{where} must be a table of options, got {values!r}.")
    require_known(cls, values, where)
    hints = typing.get_type_hints(cls)
    return {
        name: _convert(hints[name], value, f"{where}.{name}", getattr(base, name, None))
        for name, value in values.items()
    }


def _convert(hint: Any, value: Any, where: str, current: Any) -> Any:
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return _convert_union(args, value, where, current)
    if origin is Literal:
        require(value in args, f"{where} must be one of {list(args)}, got {value!r}.")
        return value
    if origin is tuple:
        require(isinstance(value, list | tuple), f"{where} must be a list, got {value!r}.")
        items = args[:1] * len(value) if args[-1] is Ellipsis else args
        require(len(items) == len(value), f"{where} must have {len(items)} items, got {value!r}.")
        return tuple(_convert(h, v, where, None) for h, v in zip(items, value, strict=True))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and not isinstance(value, hint):
        return override(current, value, where) if current else from_dict(hint, value, where)
    if hint is float and isinstance(value, int | float) and not isinstance(value, bool):
        require(math.isfinite(value), f"{where} must be a finite number, got {value!r}.")
        return float(value)
    if hint is int and isinstance(value, float) and value.is_integer():  # As in steps = 1e4.
        return int(value)
    if hint is not Any:
        kind = origin or hint
        fits = isinstance(value, kind) and not (kind is int and isinstance(value, bool))
        require(fits, f"{where} must be of type {kind.__name__}, got {value!r}.")
    return value


def _convert_union(options: tuple[Any, ...], value: Any, where: str, current: Any) -> Any:
    if type(None) in options and (value is None or value == "none"):
        return None
    *others, last = (option for option in options if option is not type(None))
    for option in others:
        try:
            return _convert(option, value, where, current)
        except InputError:
            continue
    return _convert(last, value, where, current)
