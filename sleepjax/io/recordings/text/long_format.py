"""Refusing a table in long format, whose rows belong to several channels or people."""

import re
from collections.abc import Iterable
from typing import Any

from sleepjax.core.errors import require
from sleepjax.io.text import fold

_SUFFIX = r"(?: ?(?:id|name|label|number))?"
_CHANNEL = re.compile(rf"(?:ch|chan|channel|derivation|electrode|lead|sensor|variable){_SUFFIX}")
_PERSON = re.compile(rf"(?:subj|subject|participant|patient|person){_SUFFIX}")


def is_key(heading: str) -> bool:
    """Whether a column of this name may say which channel or person each row belongs to."""
    return bool(_CHANNEL.fullmatch(fold(heading)) or _PERSON.fullmatch(fold(heading)))


def require_one_value(heading: str, values: Iterable[Any], name: str) -> None:
    """Refuse a key column with several distinct ``values``: its rows are not one signal."""
    found = sorted(map(str, values))
    what, remedy = (
        ("channels", "Give each channel a column, as pandas.DataFrame.pivot does.")
        if _CHANNEL.fullmatch(fold(heading))
        else ("people", "Give each person's night by itself.")
    )
    require(
        len(found) < 2,
        f"{name} holds rows of several {what}: its column {heading!r} has "
        f"{', '.join(found[:4])}{', …' * (len(found) > 4)}. {remedy}",
    )
