"""Training and cross-validation, from a store to scored models. ``loop.py`` has the steps."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sleepjax.core.allocator import keep_freed_memory
from sleepjax.core.config import differences, to_dict
from sleepjax.core.errors import TrainingError, require, warn
from sleepjax.data.folds import Fold
from sleepjax.inference.compiler import predicting_on
from sleepjax.inference.model import TrainedModel
from sleepjax.methods.base import Method
from sleepjax.training import hosts
from sleepjax.training.comparison import ENOUGH_PEOPLE, too_few
from sleepjax.training.config import Config, RunConfig, StoreLike, make_run_config
from sleepjax.training.devices import find_machine, place
from sleepjax.training.finishing import finished_model, score_fold
from sleepjax.training.folder import RunFolder, saved_config
from sleepjax.training.initial import Init
from sleepjax.training.logs import say
from sleepjax.training.loop import Job, fit_group
from sleepjax.training.results import Outcome, Run, trained_in_target
from sleepjax.training.runtime import Runtime


@hosts.failing_together()
def train(
    store: StoreLike,
    *,
    method: str | type[Method] | Method | None = None,
    network: str | None = None,
    preset: str = "small",
    folds: int | None = None,
    fold: int | None = None,
    split: Sequence[Fold] | None = None,
    target: StoreLike | None = None,
    init: Init | None = None,
    steps: int | None = None,
    seed: int = 0,
    config: Config | None = None,
    precision: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    runtime: Runtime | None = None,
) -> Run:
    """Train one model, or one for each fold of people, and score it on people it has not seen.

    Parameters
    ----------
    store : Store or path
        The scored cohort.
    method : str or Method
        ``"msms"`` by default, or ``"adast"`` with a target. ``"finetune"`` with ``init`` needs no
        target: it is cross-validated on the scored people of ``store``, in five folds by default,
        against ``init``, and then trained on them all. See ``metrics["finetuning"]`` and ``model``.
    network : str
        By default ``"features"`` for feature vectors, and for waveforms ``"sleepyco"``, or
        ``"seqsleepnet"`` with a target.
    preset : str
        ``"small"`` trains on a laptop; ``"paper"`` is the published size and schedule.
    folds, fold : int
        Fold ``i`` tests on every ``folds``-th of the sorted people, starting at the i-th.
        ``fold`` trains only that one. Without folds, the scores are the validation people's.
    split : sequence of Fold
        Your own folds, in place of ``folds``.
    target : Store or path
        Nights from another device or montage. Folds and scores are then over its people, and a
        test person is left out of ``store`` too. Its labels reach only methods that ask for them.
    init : str, path, TrainedModel or Run
        A model to start from, by name or otherwise, or a run with the same folds.
    steps : int
        Caps each phase.
    seed : int
        Seeds the weights, batches and augmentations.
    config : mapping or path of a TOML file
        Changes to the preset, under ``network`` and ``method``; ``validation``, the number or
        share of people to validate on; and ``split``.
    precision : {"float32", "bfloat16"}
        The type of the activations, in place of the config's. ``"bfloat16"`` is mixed precision.
    out : path
        The run's folder. The same call resumes an unfinished run. None keeps all in memory.
    overwrite : bool
        Delete the run in ``out`` and start again.
    runtime : Runtime
        The devices, and how often to save and log.

    Examples
    --------
    >>> run = train("store/", method="msms", folds=5, out="run/")
    >>> run.metrics["macro_f1"]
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
        config=config,
        precision=precision,
    )
    path = None if out is None else Path(out)
    return _train(run_config, {seed: path}, fold, overwrite, runtime or Runtime())[0]


@hosts.failing_together()
def train_seeds(
    store: StoreLike,
    seeds: Sequence[int],
    *,
    fold: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    runtime: Runtime | None = None,
    **options: Any,
) -> list[Run]:
    """:func:`train` for each seed, into ``out/seed-<n>``, side by side if there are devices."""
    require(seeds and len(set(seeds)) == len(seeds), f"Give distinct seeds, got {list(seeds)}.")
    paths = {seed: None if out is None else Path(out) / f"seed-{seed}" for seed in seeds}
    return _train(make_run_config(store, **options), paths, fold, overwrite, runtime or Runtime())


def _train(
    config: RunConfig,
    paths: Mapping[int, Path | None],
    fold: int | None,
    overwrite: bool,
    runtime: Runtime,
) -> list[Run]:
    """Train each fold of each seed in ``paths``, and return a run for each seed."""
    keep_freed_memory()
    count = len(config.splits)
    require(fold is None or config.has_folds, "fold needs folds, or a split with test people.")
    require(fold is None or 0 <= fold < count, f"fold must be from 0 to {count - 1}, got {fold}.")
    require(min(paths) >= 0, f"seed must not be negative, got {min(paths)}.")
    indices = range(count + bool(config.final)) if fold is None else [fold]
    models = [(seed, i) for seed in paths for i in indices]
    _require_the_same_on_all_hosts({**config.describe(min(paths)), "models": models}, runtime)
    place(runtime, models)  # Refuses impossible devices before anything is written.
    say(find_machine(runtime).describe(config.plan.architecture.config.precision), runtime.progress)

    # Take up the folders. A run that is resumed keeps the preset with which it began.
    if fold is not None or not overwrite:
        for saved in filter(None, map(saved_config, paths.values())):
            config = config.continuing(saved)
    folders = {s: RunFolder(path, config.describe(s)) for s, path in paths.items() if path}

    def unfinished(models: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        return [(seed, i) for seed, i in models if not (folders and folders[seed].is_finished(i))]

    outcomes: dict[int, dict[int, Outcome]] = {seed: {} for seed in paths}
    finals: dict[int, TrainedModel] = {}
    with _explaining_os_errors():
        for folder in folders.values():
            folder.claim(overwrite, fold)
        _warn_of_weak_scores(config)
        placement, groups = place(runtime, unfinished(models))
        if not groups:
            say("This run has already finished. --overwrite trains it again.", runtime.progress)

        # Train as many models at once as the devices hold, then score and save each.
        for group in groups:
            with contextlib.ExitStack() as locks, predicting_on(placement.devices):
                for seed, i in group if folders else ():
                    locks.enter_context(folders[seed].hold(i))
                group = unfinished(group)  # Another process may have finished some meanwhile.
                jobs = [_job(config, seed, i, folders.get(seed), len(paths)) for seed, i in group]
                states = fit_group(config.plan, jobs, placement, runtime, config.steps)
                for (seed, i), job, state in zip(group, jobs, states, strict=True):
                    model = finished_model(config, seed, i, job, state)
                    if i == count and folders:
                        folders[seed].finish_final(model)
                    elif i == count:
                        finals[seed] = model
                    elif folders:
                        folders[seed].finish(i, score_fold(config, seed, i, job, model, runtime))
                    else:
                        outcomes[seed][i] = score_fold(config, seed, i, job, model, runtime)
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


def _job(config: RunConfig, seed: int, index: int, folder: RunFolder | None, seeds: int) -> Job:
    """Fold ``index`` of a seed: its people, its first state, and a seed of its own."""
    own_seed = seed * len(config.splits) + index
    own = "everybody" if index == len(config.splits) else f"fold-{index}" * config.has_folds
    names = [f"seed-{seed}" * (seeds > 1), own]
    return Job(
        data=config.split(index).data(config.plan, config.source, config.target),
        state=config.start(index, own_seed),
        seed=own_seed,
        folder=folder.of_fold(index) if folder else None,
        name="/".join(filter(None, names)),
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
