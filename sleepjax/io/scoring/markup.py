"""XML and JSON, parsed within limits."""

import json
import re
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from sleepjax.core.errors import InputError, require
from sleepjax.io.scoring.clock import known_start, read_clock, split_time
from sleepjax.io.scoring.limits import MAX_DEPTH, MAX_EVENTS
from sleepjax.io.text import Row, parse_number

_JSON_COLUMNS = 20
_HERO_KEYS = ("start", "end", "stage")
_ATTRIBUTES = ("name", "start", "type")


def parse_xml(text: str, name: str) -> Element:
    """The root of a document, with names in lower case and without namespaces."""
    declarations = (
        f"{name} declares XML entities or attributes, which are refused. Remove its DOCTYPE."
    )
    require("<!ATTLIST" not in text, declarations)
    parser = DefusedXMLParser(target=_Builder(name))
    try:
        # The text is decoded already, so the declared encoding no longer holds.
        parser.feed(re.sub(r"\A\s*<\?xml[^>]*>", "", text, flags=re.IGNORECASE))
        return parser.close()
    except DefusedXmlException as error:
        raise InputError(declarations) from error
    except ParseError as error:
        raise InputError(f"{name} is not valid XML ({error}). Export it again.") from error


def child_text(element: Element, tag: str) -> str:
    return element.findtext(tag, "").strip()


def child_number(element: Element, tag: str, name: str, default: float | None = None) -> float:
    """The number in a child element; ``default``, if there is one, where it is empty or absent."""
    text = child_text(element, tag)
    value = parse_number(text) if text else default
    if value is None:
        raise InputError(f"{name}: <{tag}> holds {text[:40]!r}, not seconds. Correct it.")
    return value


def child_start(element: Element, tag: str, name: str) -> datetime | None:
    """The date and time in a child element, if it has one."""
    text = child_text(element, tag)
    require(
        not text or split_time(text),
        f"{name}: <{tag}> holds {text[:40]!r}, not a time. Correct it.",
    )
    return known_start(read_clock([(0, text)], name)[0]) if text else None


def parse_json(text: str, name: str) -> Any:
    """The value of a JSON document, with numbers left as text."""
    bare = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text)
    _check_count(name, sum(map(bare.count, ",[]{}")) // 2)
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        _check_depth(name, depth)
    try:
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON ({error}). Export it again.") from error


def json_rows(content: Any) -> list[Row]:
    """A list of records, or an object's longest lists, as a header and rows; else nothing."""
    if _is_scoringhero(content):
        return json_rows([{key: epoch.get(key) for key in _HERO_KEYS} for epoch in content[0]])
    if isinstance(content, dict):
        lists = {key: value for key, value in content.items() if isinstance(value, list) and value}
        length = max(map(len, lists.values()), default=0)
        keys = [key for key in lists if len(lists[key]) == length][:_JSON_COLUMNS]
        if len(keys) == 1 and isinstance(lists[keys[0]][0], dict):
            return json_rows(lists[keys[0]])
        records = [[lists[key][i] for key in keys] for i in range(length)]
    elif isinstance(content, list) and content and all(isinstance(x, dict) for x in content):
        keys = list(content[0])[:_JSON_COLUMNS]
        records = [[item.get(key) for key in keys] for item in content]
    else:
        return []
    cells = ([str(value).strip() or "n/a" for value in record] for record in [keys, *records])
    return [Row(i, row) for i, row in enumerate(cells) if row]


def json_details(content: Any) -> list[str]:
    """An object's single values, and those of the objects in it, as lines of ``key: value``."""
    details = []
    for key, value in content.items() if isinstance(content, dict) else ():
        details += [f"{key}: {value}"] if isinstance(value, str) else json_details(value)
    return details


def _is_scoringhero(content: Any) -> bool:
    """Whether ``content`` is a list of epochs with their times, and then lists of events."""
    if (
        not isinstance(content, list)
        or not content
        or not all(isinstance(x, list) for x in content)
    ):
        return False
    epochs = content[0]
    return bool(epochs) and all(isinstance(x, dict) and {*_HERO_KEYS} <= {*x} for x in epochs)


def _check_depth(name: str, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"{name} is nested beyond the limit of {MAX_DEPTH} levels. Is it scoring?")


def _check_count(name: str, count: int) -> None:
    if count > MAX_EVENTS:
        raise InputError(
            f"{name} has more than the limit of {MAX_EVENTS:,} elements. Export the stages alone."
        )


class _Builder:
    def __init__(self, name: str) -> None:
        self._tree, self._name, self._depth, self._count = TreeBuilder(), name, 0, 0
        self.data, self.close = self._tree.data, self._tree.close

    def start(self, tag: str, attributes: Any) -> None:
        self._depth += 1
        self._count += 1
        _check_depth(self._name, self._depth)
        _check_count(self._name, self._count)
        kept = {key.lower(): attributes[key] for key in attributes if key.lower() in _ATTRIBUTES}
        self._tree.start(tag.rpartition("}")[2].lower(), kept)

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._tree.end(tag.rpartition("}")[2].lower())
