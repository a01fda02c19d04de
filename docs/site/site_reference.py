"""Writing ``docs/reference/`` from the live package, so that a new public name needs no edit."""

import contextlib
import dataclasses
import enum
import functools
import inspect
import io
import json
import os
import re
import sys
import textwrap
import typing
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any
from unittest import mock

from site_signatures import descriptions
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer

import sleepjax as sj
from sleepjax.cli.dispatch import COMMANDS, main
from sleepjax.core.config import to_dict
from sleepjax.training.config import Options

SPEC = sj.core.InputSpec(sfreq=100, ch_names=("EEG",))
METHODS_SHOWN_ON = "sleepyco"


def heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}\n\n"


def summary(thing: Any) -> str:
    return inspect.cleandoc(thing.__doc__ or "").split("\n\n")[0].replace("\n", " ")


# The Python API: one page a package.


def packages(package: ModuleType = sj) -> Iterator[ModuleType]:
    yield package
    for key in sorted(package.__all__):
        if inspect.ismodule(value := getattr(package, key)):
            yield from packages(value)


@functools.cache
def homes() -> dict[int, str]:
    """Where each class and function is documented: in its own layer, unless it is at the top."""
    names = [
        (getattr(package, key), f"{package.__name__}.{key}")
        for package in packages()
        for key in package.__all__
        if callable(getattr(package, key))
    ]

    def rank(item: tuple[Any, str]) -> tuple[bool, bool]:
        layer = ".".join(item[0].__module__.split(".")[:2])
        return item[1].count(".") == 1, item[1].startswith(f"{layer}.")

    return {id(value): name for value, name in sorted(names, key=rank)}


def members(kind: type) -> list[str]:
    """Its own documented methods and properties, and those of bases that have no page."""
    bases = [b for b in kind.__mro__ if b.__module__.startswith("sleepjax")]
    elsewhere = {key for base in bases[1:] if id(base) in homes() for key in vars(base)}
    is_config = issubclass(kind, sj.methods.Method | sj.networks.NetworkConfig)
    return sorted(
        {
            key
            for base in ([kind] if is_config else bases)
            for key, value in vars(base).items()
            if key == "__call__" or not key.startswith("_")
            if inspect.isroutine(value) or isinstance(value, property)
            if value.__doc__ and (key not in elsewhere or (base is kind and not is_config))
        }
    )


def class_entry(key: str, kind: type) -> str:
    directive = "autoexception" if issubclass(kind, Exception) else "autoclass"
    text = f".. {directive}:: {key}\n"
    if id(kind.__bases__[0]) in homes():
        text += "   :show-inheritance:\n"
    if issubclass(kind, enum.Enum):
        return f"{text}   :members:\n   :undoc-members:\n   :member-order: bysource\n\n"
    for name in members(kind):
        is_method = inspect.isfunction(getattr(kind, name)) or inspect.ismethod(getattr(kind, name))
        text += f"\n   .. {'automethod' if is_method else 'autoproperty'}:: {name}\n"
    return f"{text}\n"


def constant_entry(package: ModuleType, key: str) -> str:
    """The string under its assignment, wherever that is, and its value or its keys."""
    value, lines = getattr(package, key), []
    for name, module in sorted(sys.modules.items()):
        if name.startswith(package.__name__) and vars(module).get(key) is value:
            lines += ModuleAnalyzer.for_module(name).find_attr_docs().get(("", key), [])
    items = list(value) if isinstance(value, Mapping | tuple) else [value]
    label = "Keys" if isinstance(value, Mapping) else "Value"
    lines += ["", f"{label}: {', '.join(f'``{item!r}``' for item in items)}"]
    return f".. py:data:: {key}\n\n" + textwrap.indent("\n".join(lines), "   ") + "\n\n"


def package_page(package: ModuleType) -> str:
    name, listed, entries, others = package.__name__, [], [], []
    for key in sorted(package.__all__, key=str.lower):
        value = getattr(package, key)
        if inspect.ismodule(value):
            others.append(f":mod:`{value.__name__}`")
        elif not callable(value):
            entries.append(constant_entry(package, key))
        elif homes()[id(value)] != f"{name}.{key}":
            others.append(f":obj:`{homes()[id(value)]}`")
        else:
            listed.append(f"   {key}\n")
            is_class = inspect.isclass(value)
            entries.append(class_entry(key, value) if is_class else f".. autofunction:: {key}\n\n")
    text = heading(name, "=") + f".. automodule:: {name}\n\n"
    if listed:
        text += f".. autosummary::\n   :signatures: none\n\n{''.join(listed)}\n"
    if others:
        text += f"It also holds {', '.join(others)}.\n\n"
    return text + "".join(entries)


# Config files: a table of keys for each network and method.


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
    lines = [f"``{key} = {toml(to_dict(item))}``" for key, item in changed.items()]
    return ", ".join(lines) or "The table's defaults"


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
    widths = " ".join(["5", *["5"] * len(columns), "10"])
    text = f".. list-table::\n   :header-rows: 1\n   :class: options\n   :widths: {widths}\n\n"
    for row in rows:
        for i, value in enumerate(row):
            text += f"   {' ' if i else '*'} - {textwrap.indent(value, ' ' * 7).strip()}\n"
    return f"{text}\n"


def named_section(name: str, presets: Mapping[str, Any], nested: set[type]) -> str:
    kind = type(presets["small"])
    columns = {f"``{preset}``": vars(config) for preset, config in presets.items()}
    where = f" In Python it is :class:`{homes()[id(kind)]}`." if id(kind) in homes() else ""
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


# The command line, and the notebooks.


def commands_page() -> str:
    text = heading("Command line", "=") + "What ``sleepjax COMMAND --help`` prints.\n\n"
    for name in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as out, mock.patch.dict(os.environ):
            os.environ.update(COLUMNS="88", NO_COLOR="1")
            main([name, "--help"])
        plain = re.sub(r"(?m)^╭─ (.*?) ─.*", r"\1:", out.getvalue())
        plain = re.sub(r"(?m)^╰.*| *│$", "", plain).replace("│", " ")
        text += heading(f"sleepjax {name}", "-")
        text += f".. code-block:: text\n\n{textwrap.indent(plain, '   ')}\n\n"
    return text


def write_pages(app: Sphinx) -> None:
    notebooks = heading("Notebooks", "=") + (
        "Each is shown with its saved output. The files are in ``notebooks/``.\n\n"
        ".. toctree::\n   :glob:\n   :maxdepth: 1\n\n   /notebooks/*\n"
    )
    pages = {package.__name__: package_page(package) for package in packages()}
    pages |= {**config_pages(), "commands": commands_page(), "notebooks": notebooks}
    folder = app.srcdir / "docs" / "reference"
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    return {"parallel_read_safe": True}
