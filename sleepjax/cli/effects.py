"""Refusing a ``--set`` that would have no effect."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

from sleepjax.cli.settings import with_settings
from sleepjax.core.config import flattened
from sleepjax.core.errors import require

if TYPE_CHECKING:
    from sleepjax.training.personal_options import Personalization


def require_effect(settings: Sequence[str], idle: Mapping[str, str]) -> None:
    """``idle`` has the reason why each key does nothing, if it does. A ``*`` matches any text."""
    for key in flattened(with_settings(None, settings) or {}):
        for pattern, reason in idle.items():
            require(
                not (reason and fnmatchcase(key, pattern)),
                f"--set {key} would have no effect: {reason}.",
            )


def replaced_by(flag: str, value: Any) -> str:
    """The reason for :func:`require_effect`, if ``flag`` was given."""
    is_absent = value is None or value is False or value == ()
    return "" if is_absent else f"{flag} replaces it. Give only one of them"


def require_personal_effect(
    settings: Sequence[str], flags: Mapping[str, Any], chosen: "Personalization"
) -> None:
    """For ``adapt`` and ``evaluate``, with their ``flags`` by name."""
    parts = replaced_by("--group", flags["group"]) or replaced_by("--nightly", flags["nightly"])
    idle = {key: replaced_by(f"--{key}", flags[key]) for key in ("seed", "classes")}
    idle |= {"group": parts, "nightly": parts}
    if chosen.method is None:
        keys = set(flattened(with_settings(None, settings) or {}))
        keys -= {"method", "method.name", "classes"}
        idle |= dict.fromkeys(keys, "nothing is adapted. Name a method with --adapt")
    require_effect(settings, idle)
