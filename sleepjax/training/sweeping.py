"""Cross-validating several methods, seeds and values of options in one call."""

import functools
import hashlib
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sleepjax.core.config import flattened, keys_of, nested, to_dict
from sleepjax.core.errors import choose, require
from sleepjax.core.files import is_empty, local_folder
from sleepjax.data.cohorts import Stores
from sleepjax.methods.base import Method
from sleepjax.methods.catalog import method_class, method_name
from sleepjax.training import hosts
from sleepjax.training.callbacks import Callback, as_callbacks
from sleepjax.training.config import RunConfig, make_run_config
from sleepjax.training.devices import find_machine
from sleepjax.training.logs import say
from sleepjax.training.options import Config, Folds, read_config
from sleepjax.training.results import Run
from sleepjax.training.run import seed_folders, train_models
from sleepjax.training.runtime import Runtime
from sleepjax.training.sharing import run_all, shares
from sleepjax.training.sweep_table import INDEX, METRICS, Sweep, write_index, write_table

_FOLDS = 5
_FIXED = "folds", "split", "validation", "classes", "seed", "method", "method.name"
"""What a sweep cannot vary as a value: its rows are compared on the same people and classes."""
_Method = str | type[Method] | Method


@hosts.failing_together()
def sweep(
    store: Stores,
    methods: _Method | Sequence[_Method] | None = None,
    *,
    seeds: int | Sequence[int] = 1,
    values: Mapping[str, Iterable[Any]] | None = None,
    folds: Folds | None = None,
    fold: int | None = None,
    metric: str = "macro_f1",
    baseline: str | None = None,
    config: Config | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    runtime: Runtime | None = None,
    callbacks: Callback | Sequence[Callback] | None = None,
    **options: Any,
) -> Sweep:
    """Cross-validate every method with every combination of values, and compare them in a table.

    Each such setting is one compiled program, whose folds and seeds share the devices. If they are
    too few to fill them, several settings run at once. All are checked before any is trained.

    Parameters
    ----------
    store : Store, path, or a list or mapping of them
        The scored cohort or cohorts.
    methods : list of str or of Method
        By default the one that :func:`train` takes.
    seeds : int or sequence of int
        The seeds, or how many to take from 0 up.
    values : mapping of str to list
        Values to try for config keys, as in ``{"method.alpha": [0, 0.01], "network": ["adast",
        "sleepyco"]}``. A key under ``method`` is for those of the methods that have it.
    folds : int or "cohorts"
        Folds of people, 5 by default; or leave-one-cohort-out.
    fold : int
        Train only this fold of each setting, as one task of a job array.
    metric : {"macro_f1", "kappa", "accuracy", "weighted_f1"}
        What chooses between values on the validation people, and is tested on the test people.
    baseline : str
        The method that the others are tested against; the first by default.
    config : mapping or path of a TOML file
        Changes for all settings. A key under ``method`` is for those that have it.
    out : path
        The sweep's folder. The same call resumes it, and one with more methods, seeds, values or
        steps trains only what is new. None keeps all in memory.
    overwrite : bool
        Train the settings of this call again from the start.
    runtime : Runtime
        The devices, and how often to save and log.
    callbacks : function or list of functions
        As in :func:`train`.
    **options
        Other arguments of :func:`train`, such as ``network``, ``target``, ``steps`` or ``classes``.
        A list of networks is varied.

    Returns
    -------
    Sweep
        The runs and their table.

    Examples
    --------
    >>> result = sj.sweep("store", ["erm"], seeds=2, folds=2, network="features")
    >>> result.to_dataframe()[["method", "n_seeds"]]
            method  n_seeds
    setting
    erm        erm        2
    """
    runtime, listeners = runtime or Runtime(), as_callbacks(callbacks)
    choose("metric", metric, METRICS)
    seeds = list(seed_folders(None, seeds))
    planned = plan_settings(store, methods, values, config, folds=folds, **options)
    settings = {name: setting for name, (setting, _) in planned.items()}
    names = {setting["method"]: name for name, setting in settings.items()}
    baseline = baseline or next(iter(names))
    choose("baseline", baseline, names)
    path = None if out is None else local_folder(out)
    if path:
        index = {"settings": settings, "seeds": seeds, "metric": metric, "baseline": baseline}
        _claim(path, overwrite, index)

    first = next(iter(planned.values()))[1]
    say(find_machine(runtime).describe(first.plan.architecture.config.precision), runtime.progress)
    kinds = {setting["method"]: own.plan.method for setting, own in planned.values()}
    for key in flattened(read_config(config)):
        if without := [
            name for name, own in kinds.items() if not _is_for(key, own, kinds.values())
        ]:
            say(f"{key} is for the other methods, and not {', '.join(without)}.", runtime.progress)

    def train(number: int, name: str, own: Runtime) -> list[Run]:
        say(f"Setting {number} of {len(planned)}: {name}", own.progress)
        folder = settings[name]["folder"]
        paths = seed_folders(path and path / folder, seeds)
        return train_models(planned[name][1], paths, fold, overwrite, own, listeners, folder)

    tasks = [functools.partial(train, number, name) for number, name in enumerate(planned, 1)]
    models = len(seeds) * (len(first.splits) if fold is None else 1)
    runs = dict(zip(planned, run_all(tasks, shares(runtime, len(tasks), models)), strict=True))
    result = Sweep(runs=runs, settings=settings, metric=metric, baseline=baseline, path=path)
    if path and hosts.is_leader():
        write_table(result, path)
    return result


def plan_settings(
    store: Stores,
    methods: _Method | Sequence[_Method] | None,
    values: Mapping[str, Iterable[Any]] | None,
    config: Config | None,
    **options: Any,
) -> dict[str, tuple[dict[str, Any], RunConfig]]:
    """By its name, each setting's ``method``, ``values`` and ``folder``, and its checked config."""
    require("method" not in options, "A sweep takes methods, as a list, and no method.")
    require("seed" not in options, "A sweep takes seeds, and no seed.")
    given: Any = _listed(methods, "methods") if _is_several(methods) else [methods]
    require(given, "The list of methods is empty. Give at least one.")
    if _is_several(options.get("network")):
        values = {**(values or {}), "network": options.pop("network")}
    common, grid = flattened(read_config(config)), _grid(values or {}, options)
    require(not common.pop("seed", 0), "A sweep takes seeds, and no seed in its config.")
    asked = [each.get(key) for each in (options, common) for key in ("folds", "split")]
    if all(value in (None, "none", [], ()) for value in asked):
        options = {**options, "folds": _FOLDS}

    planned: list[tuple[dict[str, Any], RunConfig]] = []
    for method in given:
        keys = [key for key in grid if _is_for(key, method, given)]
        own = {key: value for key, value in common.items() if _is_for(key, method, given)}
        for combination in itertools.product(*(grid[key] for key in keys)):
            changed = nested(own, dict(zip(keys, combination, strict=True)))
            run = make_run_config(store, method=method, config=changed, **options)
            resolved = flattened(run.resolved())
            chosen = {
                key: resolved.get(key, to_dict(v)) for key, v in zip(keys, combination, strict=True)
            }
            planned.append(({"method": method_name(run.plan.method), "values": chosen}, run))

    labels = {key: _short(key, grid) for key in grid}
    named = {
        _name(setting, labels, " "): ({**setting, "folder": _folder(setting)}, run)
        for setting, run in planned
    }
    require(
        len(named) == len(planned),
        "A method or a value is given twice. To compare a method's options, give them as values.",
    )
    for setting, run in planned:
        _require_comparable(setting, run, planned)
    return named


def _grid(values: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, list[Any]]:
    grid = {}
    for key, tried in flattened(values).items():
        require(
            key not in _FIXED,
            f"A sweep cannot vary {key}. It compares its methods over its seeds, on the same "
            "people and classes.",
        )
        listed = _listed(tried, key) if _is_several(tried) else []
        require(listed, f"Give a list of values to try for {key}, got {tried!r}.")
        key = {"network": "network.name", "precision": "network.precision"}.get(key, key)
        argument = {"network.name": "network", "network.precision": "precision"}.get(key, key)
        require(options.get(argument) is None, f"{argument} is both fixed and varied. Give one.")
        grid[key] = listed
    return grid


def _is_several(given: Any) -> bool:
    is_one = isinstance(given, str | bytes | Mapping) or getattr(given, "ndim", 1) == 0
    return isinstance(given, Iterable) and not is_one


def _listed(several: Any, what: str) -> list[Any]:
    require(
        not isinstance(several, set | frozenset),
        f"Give {what} as a list: a set has no order, and the table's rows need one.",
    )
    return [each.item() if getattr(each, "ndim", 1) == 0 else each for each in several]


def _is_for(key: str, method: _Method | None, methods: Iterable[_Method | None]) -> bool:
    """False for an option that only other methods have. One that none has is refused later."""

    def has(each: Any) -> bool:
        return each is not None and key in (f"method.{own}" for own in keys_of(method_class(each)))

    return has(method) or not any(map(has, methods))


def _require_comparable(
    setting: Mapping[str, Any], run: RunConfig, planned: Sequence[tuple[Any, RunConfig]]
) -> None:
    folds, first = range(len(run.splits)), planned[0][1]
    require(run.has_folds, "A sweep needs test people. Give folds, or a split that has some.")
    require(
        [run.scored(i) for i in folds] == [first.scored(i) for i in range(len(first.splits))],
        f"{setting['method']} would be scored on other people than {planned[0][0]['method']}. "
        "Sweep them apart, or give a split.",
    )
    is_a_choice = sum(other["method"] == setting["method"] for other, _ in planned) > 1
    require(
        not is_a_choice or all(run.validation(i) for i in folds),
        f"Values are chosen on validation people, and a fold of {setting['method']} has none who "
        "are scored and unseen. Raise validation, or give fewer folds or more people.",
    )


def _short(key: str, keys: Iterable[str]) -> str:
    """The end of a key that tells it from the others."""
    last = key.removesuffix(".name").rpartition(".")[2]
    return key if any(other != key and other.endswith(last) for other in keys) else last


def _name(setting: Mapping[str, Any], labels: Mapping[str, str], between: str) -> str:
    pairs = (f"{labels.get(k, k)}={v}".replace(" ", "") for k, v in setting["values"].items())
    return between.join([setting["method"], *pairs])


def _folder(setting: Mapping[str, Any]) -> str:
    """A name that depends on the setting alone, so that a larger sweep finds its runs."""
    name = _name({**setting, "values": dict(sorted(setting["values"].items()))}, {}, ",")
    safe = re.sub(r"[^\w.,=+\[\]-]", "_", name)[:150]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


@hosts.on_leader
def _claim(path: Path, overwrite: bool, index: Mapping[str, Any]) -> None:
    require(
        overwrite or (path / INDEX).exists() or is_empty(path),
        f"{path} is not empty, and is not a sleepjax sweep. Give a new folder, or --overwrite to "
        "write into it.",
    )
    path.mkdir(parents=True, exist_ok=True)
    write_index(path, index)
