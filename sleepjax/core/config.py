"""Frozen configs to and from the plain mappings that JSON and TOML hold."""

import dataclasses
import math
import tomllib
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from sleepjax.core.errors import InputError, choose, require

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
    hints = typing.get_type_hints(cls)
    known = {f.name: hints[f.name] for f in dataclasses.fields(cls)}
    return {
        name: _convert(
            choose(f"option of {where}", name, known),
            value,
            f"{where}.{name}",
            getattr(base, name, None),
        )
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
