"""``--set KEY=VALUE``: changes to a config from the command line."""

import contextlib
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sleepjax.core.config import nested, read_toml
from sleepjax.core.errors import require

_WORDS = {"true": True, "false": False, "none": "none", "null": "none"}


def with_settings(config: Path | None, settings: Sequence[str]) -> dict[str, Any] | None:
    """The config file's values with each ``KEY=VALUE`` laid over them. None if there is neither."""
    if config is None and not settings:
        return None
    changes = ({key: read_value(text)} for key, text in (split(s, "--set") for s in settings))
    return nested(read_toml(config) if config else {}, *changes)


def split(setting: str, flag: str) -> tuple[str, str]:
    """The key and the text of the value in ``KEY=VALUE``."""
    key, _, text = (part.strip() for part in setting.partition("="))
    require(
        text and all(key.split(".")),
        f"{flag} takes KEY=VALUE, such as method.schedule.learning_rate=1e-3; got {setting!r}.",
    )
    return key, text


def read_value(text: str) -> Any:
    """A value as TOML or Python writes it. A shell strips quotes, so a bare word is a string."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _parts(text) != [text]:
        return read_values(text)
    if text[:1] + text[-1:] in ("[]", "()"):
        return read_values(text[1:-1])
    for read in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: float(text)):
        with contextlib.suppress(ValueError, RecursionError):
            return read()
    return text


def read_values(text: str) -> list[Any]:
    """The values of a list with commas between them."""
    return [read_value(part) for part in _parts(text)]


def _parts(text: str) -> list[str]:
    """``text`` cut at each comma that is outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for letter in text:
        if letter in "\"'" and quote in ("", letter):
            quote = "" if quote else letter
        depth += 0 if quote else (letter in "[({") - (letter in "])}")
        if letter == "," and not (depth or quote):
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts if part.strip()]
