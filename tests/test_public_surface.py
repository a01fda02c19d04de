"""The public names, with their arguments, are recorded so that none changes by accident.

After adding one, run ``python -m tests.test_public_surface``. Lines may be added, and optional
arguments added to a line, but nothing that a release had may go.
"""

import dataclasses
import importlib
import inspect
from functools import cached_property
from pathlib import Path

from sleepjax.cli.dispatch import COMMANDS

RECORD = Path(__file__).with_name("public_surface.txt")


def arguments(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in signature.parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=")


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("sleepjax")]
    built = dataclasses.is_dataclass(kind) or "__init__" in vars(kind)
    yield name + (arguments(kind.__init__) if built else "")
    inherited = {key for base in own[1:] for key in vars(base)}
    for key, value in sorted(vars(kind).items()):
        if key.startswith("_") or key in inherited:
            continue
        if isinstance(value, property | cached_property):
            yield f"{name}.{key}"
        elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
            yield f"{name}.{key}{arguments(getattr(kind, key))}"


def surface(package, seen):
    values = {key: getattr(package, key) for key in sorted(package.__all__)}
    for key, value in sorted(values.items(), key=lambda item: inspect.ismodule(item[1])):
        name = f"{package.__name__}.{key}"
        if inspect.ismodule(value):
            assert hasattr(value, "__path__"), f"{name} is hidden by a module of the same name"
            yield from surface(value, seen)
        elif id(value) in seen and callable(value):
            yield f"{name} is {seen[id(value)]}"
        elif inspect.isclass(value):
            yield from members(name, value)
        elif isinstance(value, dict):
            yield f"{name}: {' '.join(value)}"
        else:
            yield name + (arguments(value) if inspect.isroutine(value) else "")
        seen.setdefault(id(value), name)


def lines():
    yield from surface(importlib.import_module("sleepjax"), {})
    for name in COMMANDS:
        command = getattr(importlib.import_module(f"sleepjax.cli.{name}"), name)
        yield f"$ sleepjax {name}{arguments(command)}"


def test_the_public_surface_is_as_recorded():
    assert list(lines()) == RECORD.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in lines()), encoding="utf-8")
