"""Every public name, parameter, config field and command-line option is described.

``pytest tests/test_docstrings.py -k data`` lists all that is missing in one package.
"""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
import typing

import pytest
from docstring_parser import numpydoc

import sleepjax as sj
from sleepjax.cli.dispatch import COMMANDS
from sleepjax.training.config import Options

PACKAGES = [module.name for module in pkgutil.iter_modules(sj.__path__) if module.ispkg]


def described(thing):
    """The description of each name under Parameters or Attributes, in its own docstring."""
    entries = numpydoc.parse(thing.__doc__ or "").params
    return {
        name.strip(" *\\"): entry.description
        for entry in entries
        if entry.args[0] in ("param", "other_param", "attribute")
        for name in entry.arg_name.split(",")
    }


def parameters(function):
    names = inspect.signature(function).parameters
    return [name for name in names if name not in ("self", "cls")]


def compare(name, wanted, found, unknown):
    if missing := [key for key in wanted if not key.startswith("_") and not found.get(key)]:
        yield f"{name} does not describe {', '.join(missing)}"
    if unknown:
        yield f"{name} describes what it does not have: {', '.join(unknown)}"


def function_faults(name, function):
    if not function.__doc__:
        yield f"{name} has no docstring"
    wanted, found = parameters(function), described(function)
    yield from compare(name, wanted, found, [key for key in found if key not in wanted])


def own_bases(kind):
    return [base for base in kind.__mro__ if base.__module__.split(".")[0] in ("sleepjax", "tests")]


def class_faults(name, kind):
    """A field may be described in a base class; a constructor's parameter, in either docstring."""
    if not kind.__doc__ or kind.__doc__.startswith(f"{kind.__name__}("):  # Python wrote that one.
        yield f"{name} has no docstring"
    own, unknown = described(kind), []
    if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"):
        wanted = getattr(kind, "_fields", None) or [f.name for f in dataclasses.fields(kind)]
        known = {key for base in kind.__mro__ for key in inspect.get_annotations(base)}
        unknown = [key for key in own if key not in known and not hasattr(kind, key)]
    elif "__init__" in vars(kind):
        wanted, own = parameters(kind.__init__), own | described(kind.__init__)
        listed = [p for p in numpydoc.parse(kind.__doc__ or "").params if p.args[0] == "param"]
        names = [key.strip(" *\\") for entry in listed for key in entry.arg_name.split(",")]
        unknown = [key for key in names if key not in wanted]
    else:
        wanted = []
    inherited = {k: text for base in own_bases(kind) for k, text in described(base).items() if text}
    yield from compare(name, wanted, own | inherited, unknown)


def member_faults(name, kind):
    """A method that overrides one of ours has that one's docstring."""
    inherited = {key for base in own_bases(kind)[1:] for key in vars(base)}
    for key, value in vars(kind).items():
        if key.startswith("_") or key in inherited:
            continue
        if isinstance(value, property | functools.cached_property):
            if not value.__doc__:
                yield f"{name}.{key} has no docstring"
        elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
            yield from function_faults(f"{name}.{key}", getattr(kind, key))


def public(package):
    for value in (getattr(package, key) for key in package.__all__):
        if inspect.ismodule(value):
            yield from public(value)
        elif callable(value) and getattr(value, "__module__", "").startswith("sleepjax"):
            yield value


def configs(hint):
    """The dataclasses that a type holds, at any depth."""
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        yield hint
        hints = typing.get_type_hints(hint)
        parts = [hints[field.name] for field in dataclasses.fields(hint)]
    else:
        parts = typing.get_args(hint)
    for part in parts:
        yield from configs(part)


@functools.cache
def subjects():
    """All that must be described, and whether its methods must be too."""
    tables = (sj.networks.NETWORKS, sj.networks.ADDONS, sj.methods.METHODS)
    roots = [Options, sj.Runtime, sj.data.Preprocess, *(v for t in tables for v in t.values())]
    commands = [getattr(importlib.import_module(f"sleepjax.cli.{n}"), n) for n in COMMANDS]
    in_files = [kind for root in roots for kind in configs(root)]
    return dict.fromkeys(in_files + commands, False) | dict.fromkeys(public(sj), True)


def faults(thing, with_members=True):
    name = f"{thing.__module__}.{thing.__name__}"
    if not inspect.isclass(thing):
        return list(function_faults(name, thing))
    return [*class_faults(name, thing), *(member_faults(name, thing) if with_members else ())]


@pytest.mark.parametrize("package", PACKAGES)
def test_everything_public_is_described(package):
    found = [
        fault
        for thing, with_members in subjects().items()
        if thing.__module__.split(".")[1] == package
        for fault in faults(thing, with_members)
    ]
    if found:
        pytest.fail("\n".join(sorted(found)), pytrace=False)


def test_each_kind_of_omission_is_found():
    @dataclasses.dataclass
    class Filter:
        """A filter.

        Attributes
        ----------
        low, high : float
            Edges in Hz.
        order : int
        ripple : float
            Gone since.
        """

        low: float
        high: float
        order: int

        @property
        def width(self):
            return self.high - self.low

        def apply(self, x, **options):
            """Filter a signal.

            Parameters
            ----------
            signal : array
                Renamed since.
            **options
                Passed on.
            """

    assert [fault.split(".Filter")[1] for fault in faults(Filter)] == [
        " does not describe order",
        " describes what it does not have: ripple",
        ".width has no docstring",
        ".apply does not describe x",
        ".apply describes what it does not have: signal",
    ]
