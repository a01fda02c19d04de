"""The guides and the notebooks teach only public names."""

import inspect
import json
import re

import pytest

import sleepjax as sj
from tests.support import ROOT

GUIDES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.ipynb")]
DOTTED = re.compile(r"(?<![\w./-])(?:sj|sleepjax)((?:\.[A-Za-z_]\w*)+)")
IMPORT = re.compile(r"from sleepjax([\w.]*) import (\([^)]*\)|[\w, ]+)")
NOT_NAMES = {".git", ".whl", ".__version__"}


def text_of(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        return "\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"])
    return text


def names_in(text):
    yield from set(DOTTED.findall(text)) - NOT_NAMES
    for package, names in IMPORT.findall(text):
        yield from (f"{package}.{name.split()[0]}" for name in re.findall(r"\w[\w ]*", names))


def is_public(name):
    value = sj
    for key in name.split(".")[1:]:
        if inspect.ismodule(value):
            if key not in getattr(value, "__all__", ()):
                return False
        elif key in getattr(value, "__dataclass_fields__", ()):
            return not key.startswith("_")
        elif key.startswith("_") or not hasattr(value, key):
            return False
        value = getattr(value, key)
    return True


def private_names(text):
    return sorted({f"sleepjax{name}" for name in names_in(text) if not is_public(name)})


@pytest.mark.parametrize("path", sorted(GUIDES), ids=lambda path: str(path.relative_to(ROOT)))
def test_a_guide_names_only_what_is_public(path):
    assert private_names(text_of(path)) == []


def test_private_and_absent_names_are_found():
    text = """Call `sj.Stager.load` or `sj.Stager.lode`, not `sleepjax.data.store.Store`.
    from sleepjax.networks import (
        Mode as M,
        Maps,
    )"""
    found = ["sleepjax.Stager.lode", "sleepjax.data.store.Store", "sleepjax.networks.Maps"]
    assert private_names(text) == found
