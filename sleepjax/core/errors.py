"""The errors and the warning that sleepjax raises on purpose."""

import difflib
import importlib
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import TypeVar

_T = TypeVar("_T")


class SleepjaxError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(SleepjaxError, ValueError):
    """A file, option or array cannot be used. The message names the cause and the remedy."""


class TrainingError(SleepjaxError, RuntimeError):
    """A run had to stop. Its last good checkpoint is still there."""


class Interrupted(TrainingError):
    """A run saved a checkpoint and stopped, because a scheduler asked it to."""


class SleepjaxWarning(UserWarning):
    """Something was assumed, or a result deserves doubt."""


def exit_status(error: BaseException) -> int:
    """A command's status: 2 for a user's mistake, 128 + a signal's number, and otherwise 1."""
    if isinstance(error, KeyboardInterrupt | Interrupted):
        return 130 if isinstance(error, KeyboardInterrupt) else 143
    is_mistake = isinstance(error, SleepjaxError | OSError) and not isinstance(error, TrainingError)
    return 2 if is_mistake else 1


def warn(message: str) -> None:
    """Raise a :class:`SleepjaxWarning` at the caller's caller."""
    warnings.warn(message, SleepjaxWarning, stacklevel=3)


def choose(kind: str, name: str, table: Mapping[str, _T]) -> _T:
    """Look ``name`` up in ``table``, or raise an error that lists the choices."""
    if name in table:
        return table[name]
    close = difflib.get_close_matches(str(name), list(table), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(table)}.")


def require(condition: object, message: str) -> None:
    """Raise :class:`InputError` with ``message`` unless ``condition`` holds."""
    if not condition:
        raise InputError(message)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}. Install sleepjax with its {extra!r} extra: "
            f'pip install ".[{extra}]" in the checkout.'
        ) from error
