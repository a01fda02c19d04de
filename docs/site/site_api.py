"""The Python reference: one page of autodoc directives for each public package."""

import enum
import functools
import inspect
import sys
import textwrap
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

from sphinx.pycode import ModuleAnalyzer

import sleepjax as sj


def heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}\n\n"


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
            if type(value).__module__ in ("builtins", "functools")  # Not what scikit-learn adds.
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
