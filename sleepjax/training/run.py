"""Training and cross-validation, from a store to scored models. ``loop.py`` has the steps."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core.allocator import keep_freed_memory
from sleepjax.core.config import differences, to_dict
from sleepjax.core.errors import TrainingError, require, warn
from sleepjax.data.cohorts import StoreLike, Stores
from sleepjax.data.folds import Fold
from sleepjax.inference.compiler import predicting_on
from sleepjax.inference.model import TrainedModel
from sleepjax.methods.base import Method
from sleepjax.training import hosts
from sleepjax.training.callbacks import Callback, Teller, as_callbacks
from sleepjax.training.comparison import ENOUGH_PEOPLE, too_few
from sleepjax.training.config import RunConfig, make_run_config
from sleepjax.training.devices import find_machine, place
from sleepjax.training.finishing import finished_model, score_fold
from sleepjax.training.folder import RunFolder, saved_config
from sleepjax.training.initial import Init
from sleepjax.training.logs import say
from sleepjax.training.loop import Job, fit_group
from sleepjax.training.options import Config, Folds
from sleepjax.training.results import Outcome, Run, trained_in_target
from sleepjax.training.runtime import Runtime


@hosts.failing_together()
def train(
    store: Stores,
    *,
    method: str | type[Method] | Method | None = None,
    network: str | None = None,
    preset: str | None = None,
    folds: Folds | None = None,
    fold: int | None = None,
    split: Sequence[Fold] | None = None,
    target: StoreLike | None = None,
    init: Init | None = None,
    steps: int | None = None,
    seed: int | None = None,
    classes: int | None = None,
    config: Config | None = None,
    precision: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    runtime: Runtime | None = None,
    callbacks: Callback | Sequence[Callback] | None = None,
) -> Run:
    """Train one model, or one for each fold of people, and score it on people it has not seen.

    Parameters
    ----------
    store : Store, path, or a list or mapping of them
        The scored cohort; see :meth:`Store.from_arrays` for arrays. Of several cohorts, each is a
        domain, and is named by its key or its folder.
    method : str or Method
        ``"msms"`` by default, or ``"adast"`` with a target. ``"finetune"`` with ``init`` needs no
        target: it is cross-validated on the scored people of ``store``, in five folds by default,
        against ``init``, and then trained on them all. See ``metrics["finetuning"]`` and ``model``.
    network : str
        By default ``"features"`` for feature vectors, and for waveforms ``"sleepyco"``, or
        ``"seqsleepnet"`` with a target.
    preset : str
        ``"small"``, the default, trains on a laptop. ``"paper"`` is as published.
    folds : int or "cohorts"
        Fold ``i`` tests on every ``folds``-th of the sorted people, starting at the i-th.
        ``"cohorts"`` is leave-one-cohort-out. Without folds, the validation people are scored.
    fold : int
        Train only this fold, counted from 0.
    split : sequence of Fold
        Your own folds, in place of ``folds``.
    target : Store or path
        Nights from another device or montage. Folds and scores are then over its people, and a
        test person is left out of ``store`` too. Its labels reach only methods that ask for them.
    init : str, path, TrainedModel, Stager or Run
        A model to start from, by name or otherwise, or a run with the same folds.
    steps : int
        The most steps in each phase.
    seed : int
        Seeds the weights, batches and augmentations; 0 by default.
    classes : {5, 4, 3, 2}
        Train and score on merged stages: W, Light, Deep and REM; W, NREM and REM; or W and Sleep.
    config : mapping or path of a TOML file
        Changes to the preset, such as ``{"method.schedule.learning_rate": 1e-3}``, with dots or
        nested; and the other :class:`~sleepjax.training.Options`. An argument replaces its value.
    precision : {"float32", "bfloat16"}
        The type of the activations, in place of the config's. ``"bfloat16"`` is mixed precision.
    out : path
        The run's folder. The same call resumes an unfinished run, and one with more steps extends
        a finished run. None keeps all in memory.
    overwrite : bool
        Delete the run in ``out`` and start again.
    runtime : Runtime
        The devices, and how often to save and log.
    callbacks : function or list of functions
        Each is called with an :class:`~sleepjax.training.Event` at every line of every model's
        log, and with its scores at the end. :class:`TensorBoard` is one.

    Returns
    -------
    Run
        The models, their predictions and their scores.

    Examples
    --------
    >>> run = sj.train("store", method="erm", network="features", folds=2, out="two-folds")
    >>> run.metrics["scored_on"], list(run.metrics["folds"])
    ('test people', ['fold-0', 'fold-1'])
    """
    run_config = make_run_config(
        store,
        method=method,
        network=network,
        preset=preset,
        folds=folds,
        split=split,
        target=target,
        init=init,
        steps=steps,
        seed=seed,
        classes=classes,
        config=config,
        precision=precision,
    )
    paths = {run_config.options.seed or 0: None if out is None else Path(out)}
    return train_models(run_config, paths, fold, overwrite, runtime, as_callbacks(callbacks))[0]


@hosts.failing_together()
def train_seeds(
    store: Stores,
    seeds: int | Sequence[int],
    *,
    fold: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    runtime: Runtime | None = None,
    callbacks: Callback | Sequence[Callback] | None = None,
    **options: Any,
) -> list[Run]:
    """:func:`train` for each of several seeds, side by side if there are devices for that.

    Parameters
    ----------
    store : Store, path, or a list or mapping of them
        The scored cohort or cohorts.
    seeds : int or sequence of int
        The seeds, or how many to take from 0 up.
    fold : int
        Train only this fold of each seed.
    out : path
        Holds each seed's run, as ``seed-<n>``. None keeps all in memory.
    overwrite : bool
        Delete those runs and start again.
    runtime : Runtime
        The devices, and how often to save and log.
    callbacks : function or list of functions
        As in :func:`train`.
    **options
        The other arguments of :func:`train`, but for ``seed``.

    Returns
    -------
    list of Run
        One for each seed.

    Examples
    --------
    >>> runs = sj.train_seeds("store", [0, 1], method="erm", network="features")
    >>> [run.config["seed"] for run in runs]
    [0, 1]
    """
    require("seed" not in options, "Give seeds, and no seed.")
    paths = seed_folders(out, seeds)
    config = make_run_config(store, **options)
    return train_models(config, paths, fold, overwrite, runtime, as_callbacks(callbacks))


def seed_folders(out: str | Path | None, seeds: int | Sequence[int]) -> dict[int, Path | None]:
    """Where each seed's run goes."""
    each = np.asarray(seeds)
    each = each if each.ndim else np.arange(each.item())
    require(
        len(set(each.tolist())) == len(each) > 0 and each.dtype.kind in "iu",
        f"Give distinct seeds, or their number; got {seeds}.",
    )
    return {seed: None if out is None else Path(out) / f"seed-{seed}" for seed in each.tolist()}


def train_models(
    config: RunConfig,
    paths: Mapping[int, Path | None],
    fold: int | None,
    overwrite: bool,
    runtime: Runtime | None,
    callbacks: Sequence[Callback] = (),
    title: str = "",
) -> list[Run]:
    """Train each fold of each seed in ``paths``, and return a run for each seed.

    A ``title`` goes before each model's name.
    """
    keep_freed_memory()
    runtime = runtime or Runtime()
    count = len(config.splits)
    require(fold is None or config.has_folds, "fold needs folds, or a split with test people.")
    require(fold is None or 0 <= fold < count, f"fold must be from 0 to {count - 1}, got {fold}.")
    require(min(paths) >= 0, f"seed must not be negative, got {min(paths)}.")
    indices = range(count + bool(config.final)) if fold is None else [fold]
    models = [(seed, i) for seed in paths for i in indices]
    _require_the_same_on_all_hosts({**config.describe(min(paths)), "models": models}, runtime)
    place(runtime, models)  # Refuses impossible devices before anything is written.
    precision = config.plan.architecture.config.precision
    say(find_machine(runtime).describe(precision), runtime.progress and not title)

    # Take up the folders. A run that is resumed keeps the preset with which it began.
    if fold is not None or not overwrite:
        for saved in filter(None, map(saved_config, paths.values())):
            config = config.continuing(saved)
    folders = {s: RunFolder(path, config.describe(s)) for s, path in paths.items() if path}

    def unfinished(models: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        return [(seed, i) for seed, i in models if not (folders and folders[seed].is_finished(i))]

    outcomes: dict[int, dict[int, Outcome]] = {seed: {} for seed in paths}
    finals: dict[int, TrainedModel] = {}
    names = {seed: [title, f"seed-{seed}" * bool(len(paths) > 1 or title)] for seed in paths}
    with _explaining_os_errors():
        for folder in folders.values():
            if news := folder.claim(overwrite, fold, extend=True):
                say(news, runtime.progress)
        _warn_of_weak_scores(config)
        placement, groups = place(runtime, unfinished(models))
        if not groups and not title:
            say("This run has already finished. --overwrite trains it again.", runtime.progress)

        # Train as many models at once as the devices hold, then score and save each.
        for group in groups:
            with contextlib.ExitStack() as locks, predicting_on(placement.devices):
                for seed, i in group if folders else ():
                    locks.enter_context(folders[seed].hold(i))
                group = unfinished(group)  # Another process may have finished some meanwhile.
                tellers = [_teller(config, seed, i, names[seed], callbacks) for seed, i in group]
                jobs = [
                    _job(config, seed, i, folders.get(seed), teller)
                    for (seed, i), teller in zip(group, tellers, strict=True)
                ]
                states = fit_group(config.plan, jobs, placement, runtime, config.steps)
                for (seed, i), job, state, teller in zip(group, jobs, states, tellers, strict=True):
                    model = finished_model(config, seed, i, job, state)
                    outcome = (
                        None if i == count else score_fold(config, seed, i, job, model, runtime)
                    )
                    if outcome and folders:
                        folders[seed].finish(i, outcome)
                    elif outcome:
                        outcomes[seed][i] = outcome
                    elif folders:
                        folders[seed].finish_final(model)
                    else:
                        finals[seed] = model
                    teller.end(outcome, "validation" in job.data)
        if folders:
            return [folder.summarize() for folder in folders.values()]
    return [
        Run(config=config.describe(s), outcomes=outcomes[s], final=finals.get(s)) for s in paths
    ]


def _warn_of_weak_scores(config: RunConfig) -> None:
    count = sum(len(config.scored(i)) for i in range(len(config.splits)))
    if config.final and count < ENOUGH_PEOPLE:
        warn(too_few(count))
    if names := ", ".join(trained_in_target(config.describe(0))):
        warn(
            f"The source's {names} will be scored, and the target's people of the same names "
            "trained on. If they are the same people, the scores are too high. Give --folds, "
            "which leaves each test person out of both stores."
        )


def _teller(
    config: RunConfig, seed: int, index: int, names: Sequence[str], callbacks: Sequence[Callback]
) -> Teller:
    own = "everybody" if index == len(config.splits) else f"fold-{index}" * config.has_folds
    name = "/".join(filter(None, [*names, own]))
    return Teller(callbacks, name, seed, index if config.split(index).test else None)


def _job(config: RunConfig, seed: int, index: int, folder: RunFolder | None, teller: Teller) -> Job:
    """Fold ``index`` of a seed: its people, its first state, and a seed of its own."""
    own_seed = seed * len(config.splits) + index
    return Job(
        data=config.data(index),
        state=config.start(index, own_seed),
        seed=own_seed,
        folder=folder.of_fold(index) if folder else None,
        name=teller.name,
        on_log=teller.log if teller.callbacks else None,
    )


def _require_the_same_on_all_hosts(run: Mapping[str, Any], runtime: Runtime) -> None:
    """Each host has its own copy of the store, and would mix another's batches in unnoticed."""
    pace = ("log_every", "store_on_device", "steps_per_dispatch")
    own = to_dict({**run, **{name: getattr(runtime, name) for name in pace}})
    changes = "; ".join(differences(hosts.on_leader(lambda: own)(), own)[:4])
    require(not changes, f"This host's run differs from the first host's: {changes}.")


@contextlib.contextmanager
def _explaining_os_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TrainingError(
            f"{error.filename or 'A file'} could not be written or read: {error.strerror or error}."
            " Once that is mended, the same command resumes from the last checkpoint."
        ) from error
