"""The config reference: a table of keys for each network and method."""

import dataclasses
import inspect
import json
import re
import textwrap
import typing
from collections.abc import Mapping
from typing import Any

from site_api import heading, homes
from site_signatures import descriptions

import sleepjax as sj
from sleepjax.core.config import to_dict
from sleepjax.training.config import Options

SPEC = sj.core.InputSpec(sfreq=100, ch_names=("EEG",))
METHODS_SHOWN_ON = "sleepyco"


def summary(kind: type) -> str:
    """Its docstring, up to the first section."""
    return re.split(r"\n\n.*\n---", inspect.cleandoc(kind.__doc__ or ""))[0]


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {toml(item)}' for key, item in value.items())}}}"
    return json.dumps("none" if value is None else value)


def tables_in(hint: Any) -> list[type]:
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return [hint]
    return [kind for part in typing.get_args(hint) for kind in tables_in(part)]


def defaults(kind: type) -> dict[str, Any]:
    fields = dataclasses.fields(kind)
    return {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}


def cell(value: Any) -> str:
    """A value as TOML has it. A nested table shows only where it differs from its defaults."""
    if not dataclasses.is_dataclass(value):
        return f"``{toml(to_dict(value))}``"
    usual = defaults(type(value))
    changed = {key: item for key, item in vars(value).items() if item != usual.get(key)}
    lines = [f"| ``{key}={toml(to_dict(item))}``" for key, item in changed.items()]
    return "\n".join(lines) or "Defaults"


def options_table(kind: type, columns: Mapping[str, Mapping[str, Any]], nested: set[type]) -> str:
    hints, entries = typing.get_type_hints(kind), descriptions(*kind.__mro__)
    rows = [["Key", *columns, "Meaning"]]
    for key in (field.name for field in dataclasses.fields(kind)):
        meaning = entries[key].description if key in entries else ""
        for table in tables_in(hints[key]):
            nested.add(table)
            meaning += f" Keys: :ref:`table-{table.__name__}`."
        values = [cell(column[key]) if key in column else "" for column in columns.values()]
        rows.append([f"``{key}``", *values, meaning])
    if len(rows) == 1:
        return "It has no options.\n\n"
    widths = " ".join(["12", *["12"] * len(columns), str(40 - 12 * len(columns))])
    text = f".. list-table::\n   :header-rows: 1\n   :class: options\n   :widths: {widths}\n\n"
    for row in rows:
        for i, value in enumerate(row):
            text += f"   {' ' if i else '*'} - {textwrap.indent(value, ' ' * 7).strip()}\n"
    return f"{text}\n"


def named_section(name: str, presets: Mapping[str, Any], nested: set[type]) -> str:
    kind = type(presets["small"])
    columns = {f"``{preset}``": vars(config) for preset, config in presets.items()}
    where = f"\n\nIn Python it is :class:`{homes()[id(kind)]}`." if id(kind) in homes() else ""
    return f"{heading(name, '-')}{summary(kind)}{where}\n\n{options_table(kind, columns, nested)}"


def config_pages() -> dict[str, str]:
    nested: set[type] = set()
    presets, named = ("small", "paper"), sj.networks.Architecture.named
    networks = heading("Networks' options", "=") + (
        "The keys under ``[network]``, with their values in each preset. :doc:`/docs/networks` "
        "compares the networks.\n\n"
    )
    for name in sj.networks.NETWORKS:
        networks += named_section(name, {p: named(name, SPEC, p).config for p in presets}, nested)
    methods = heading("Methods' options", "=") + (
        "The keys under ``[method]``, with their values in each preset. Some schedules are the "
        f"network's own, and are shown for ``{METHODS_SHOWN_ON}``; ``sleepjax train "
        "--print-config`` prints those of any pairing. :doc:`/docs/methods/README` gives the "
        "papers.\n\n"
    )
    for name in sj.methods.METHODS:
        make = sj.methods.make_method
        configs = {p: make(name, named(METHODS_SHOWN_ON, SPEC, p), p) for p in presets}
        methods += named_section(name, configs, nested)
    top = heading("Config files", "=") + (
        "``--config`` reads a TOML file of changes to a preset, and ``config=`` takes the same as "
        'a mapping. The text ``"none"`` stands for ``None``. :doc:`/docs/training` has examples. '
        "The keys of a preprocessing file are those of :class:`sleepjax.data.Preprocess`.\n\n"
        ".. toctree::\n   :maxdepth: 1\n\n   config-networks\n   config-methods\n\n"
    )
    top += heading("The top level", "-")
    top += options_table(Options, {"Default": defaults(Options)}, nested)
    done: set[type] = set()
    while nested - done:
        done.add(kind := min(nested - done, key=lambda kind: kind.__name__))
        top += f".. _table-{kind.__name__}:\n\n{heading(kind.__name__, '-')}{summary(kind)}\n\n"
        top += options_table(kind, {"Default": defaults(kind)}, nested)
    return {"config": top, "config-networks": networks, "config-methods": methods}
