"""What a call's arguments and a config file ask of test-time adaptation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sleepjax.core.config import from_dict, keys_of, require_known, to_dict
from sleepjax.core.errors import choose, require
from sleepjax.core.stages import Classes
from sleepjax.inference.ensemble import Model
from sleepjax.methods.base import Method
from sleepjax.methods.catalog import METHODS, make_method, method_name
from sleepjax.training.options import Config, read_config


@dataclass(frozen=True, kw_only=True)
class _Options:
    """The top level of a config file for ``adapt`` and ``evaluate``."""

    method: Mapping[str, Any] = field(default_factory=dict)
    preset: str = "small"
    seed: int = 0
    classes: Literal[5, 4, 3, 2] | None = None
    group: bool = False
    nightly: bool = False


@dataclass(frozen=True, kw_only=True)
class Personalization:
    """Every option, resolved. ``method`` is None for no adaptation; ``changes`` are the user's."""

    method: Method | None
    changes: Mapping[str, Any]
    preset: str
    seed: int
    classes: Classes
    group: bool
    nightly: bool

    def resolved(self) -> dict[str, Any]:
        """A config that gives these options, whatever the presets and the model's defaults."""
        if self.method is None:
            return {"classes": self.classes, "method": {"name": "none"}}
        values = {key: value for key, value in to_dict(self).items() if key != "changes"}
        return values | {"method": {"name": method_name(self.method), **values["method"]}}


def read_personalization(
    model: Model,
    method: Any,
    config: Config | None,
    *,
    as_staging: bool = False,
    classes: Classes = None,
    group: bool = False,
    nightly: bool = False,
    **arguments: Any,
) -> Personalization:
    """The options in ``config``, each replaced by an argument that is not None or False.

    The method and the preset may not differ from the file's, whose other values were meant for
    those. Where nothing names a method it is ``auto``, or ``as_staging``, the one that the model
    carries, if any, for each night.
    """
    values = read_config(config)
    changes = values.get("method", {})
    changes = {"name": changes} if isinstance(changes, str) else changes
    require(isinstance(changes, dict), f"method must be a name or a table, got {changes!r}.")
    saved = changes.pop("name", None)
    require(saved is None or isinstance(saved, str), f"The method must be a name, got {saved!r}.")
    _require_agreed("method", _name(method), saved)
    _require_agreed("preset", arguments.get("preset"), values.get("preset"))
    method = method or saved
    is_carried = as_staging and not method
    method = method or (model.personalization.get("name", "none") if as_staging else "auto")
    kind = METHODS.get(_name(method) or "")
    require_known(_Options, values, "", [f"method.{key}" for key in keys_of(kind)] if kind else ())
    given = {key: value for key, value in arguments.items() if value is not None}
    if group or nightly:
        given |= {"group": bool(group), "nightly": bool(nightly)}
    options = from_dict(_Options, read_config({**values, **given, "method": changes}), "config")
    require(options.seed >= 0, f"seed must not be negative, got {options.seed}.")
    require(
        not (options.group and options.nightly), "Adapt to the group or to each night, not both."
    )
    chosen = None
    if not (as_staging and method == "none"):
        chosen = personal_method(method, model, options.preset, {"method": changes})
    return Personalization(
        method=chosen,
        changes=changes,
        preset=options.preset,
        seed=options.seed,
        classes=options.classes if classes is None else classes,
        group=options.group,
        nightly=options.nightly or (is_carried and not options.group and "nightly" not in values),
    )


def personal_method(
    method: Any, model: Model, preset: str = "small", config: Config | None = None
) -> Method:
    """A method at its preset, changed as ``model`` carries it and then as ``config`` says."""
    choose("preset", preset, dict.fromkeys(("small", "paper")))
    table = {name: kind for name, kind in METHODS.items() if kind.family == "personalize"}
    kind = METHODS.get(method) if isinstance(method, str) else method
    require(
        kind is None or kind.family == "personalize",
        f"{_name(method)} needs the training data: use sleepjax train. Without it, choose from: "
        f"{', '.join(table)}.",
    )
    is_carried = method == model.personalization.get("name")
    carried = model.personalization.get("config", {}) if is_carried else {}
    kind = kind or choose("method", method, table)
    usual = make_method(kind, model.architecture, preset, carried)
    changes = from_dict(_Options, read_config(config), "config").method
    return make_method(usual, model.architecture, preset, changes)


def _name(method: Any) -> str | None:
    if method is None or isinstance(method, str):
        return method
    kind = method if isinstance(method, type) else type(method)
    return next((name for name in METHODS if METHODS[name] is kind), kind.__name__)


def _require_agreed(what: str, argument: str | None, saved: Any) -> None:
    require(
        None in (argument, saved) or argument == saved,
        f"The {what} is given as {argument}, but the config has {saved}. Give only one of them.",
    )
