"""What autodoc shows of a class or function: short signatures, and a dataclass's every field."""

import dataclasses
import inspect
import re
import textwrap
from typing import Any

from docstring_parser import numpydoc
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

LONGEST_DEFAULT = 32


class Elided:
    def __repr__(self) -> str:
        return "..."


def descriptions(*classes: type) -> dict[str, Any]:
    """Each name's entry in the first of these classes' docstrings that describes it."""
    return {
        name.strip(): entry
        for kind in reversed(classes)
        if kind.__module__.startswith("sleepjax")
        for entry in numpydoc.parse(kind.__doc__ or "").params
        for name in entry.arg_name.split(",")
        if entry.description
    }


def add_inherited_fields(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    if what != "class" or not dataclasses.is_dataclass(thing):
        return
    own, every = descriptions(thing), descriptions(*thing.__mro__)
    names = [f.name for f in dataclasses.fields(thing) if f.name in every.keys() - own.keys()]
    section = ["", "Inherited fields", "----------------"] if names else []
    for key in names:
        section.append(f"{key} : {every[key].type_name}" if every[key].type_name else key)
        section += textwrap.indent(every[key].description, "    ").splitlines()
    end = lines.index("Examples") if "Examples" in lines else len(lines)
    lines[end:end] = [*section, ""]


def keep_stars(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    """In a shape such as (n, *spec.shape), the star does not begin an emphasis."""
    for i, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[i] = re.sub(r"(``.*?``)|(?<=, )\*(?=[\w.]+\))", lambda m: m[1] or r"\*", line)


def shorten(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, signature: Any, returns: Any
) -> tuple[str, None] | None:
    """Leave out private parameters, and defaults too long to read, such as a whole schedule."""
    if not signature or what not in ("class", "function", "method"):
        return None
    if what == "class" and (issubclass(thing, Exception) or hasattr(thing, "__members__")):
        return "", None
    shown = []
    for p in inspect.signature(thing.__init__ if is_module(thing) else thing).parameters.values():
        text = repr(p.default)
        readable = p.default is p.empty or (len(text) <= LONGEST_DEFAULT and "<" not in text)
        if p.name not in ("self", "cls") and not p.name.startswith("_"):
            shown.append(p.replace(annotation=p.empty, default=p.default if readable else Elided()))
    return str(inspect.Signature(shown)), None


def is_module(thing: Any) -> bool:
    """Flax's metaclass hides a module's signature."""
    return inspect.isclass(thing) and type(thing).__module__.startswith("flax")


def tidy_types(app: Sphinx, doctree: nodes.document) -> None:
    """Drop return types that say nothing, and links from plain words such as "shape"."""
    for field in list(doctree.findall(nodes.field)):
        name, kind = (part.astext() for part in field.children)
        if name == "Return type" and (kind in ("Any", "None") or "jaxlib" in kind):
            field.parent.remove(field)
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link.get("reftype") == "class" and link["reftarget"].islower():
            link.replace_self(nodes.emphasis(text=link["reftarget"]))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", add_inherited_fields, priority=400)  # Before napoleon.
    app.connect("autodoc-process-docstring", keep_stars, priority=600)
    app.connect("autodoc-process-signature", shorten, priority=900)
    app.connect("doctree-read", tidy_types)
    return {"parallel_read_safe": True}
