"""Training and cross-validation, from a store to scored models."""

import contextlib
import dataclasses
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sleepjax import __version__
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.core.errors import TrainingError, require
from sleepjax.data.folds import Fold
from sleepjax.data.store import Store
from sleepjax.evaluation.calibration import fit_temperature
from sleepjax.inference.prediction import predict
from sleepjax.inference.reference import summarize
from sleepjax.methods.base import Method, Role
from sleepjax.methods.state import State
from sleepjax.training.folder import RunFolder, saved_config
from sleepjax.training.hosts import is_leader
from sleepjax.training.job import Job
from sleepjax.training.loop import fit
from sleepjax.training.placement import find_machine, models_at_once
from sleepjax.training.recipe import Config, Init, Recipe, StoreLike, make_recipe
from sleepjax.training.results import Outcome, Run
from sleepjax.training.runtime import Runtime
from sleepjax.training.scoring import Predictions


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
        ``"msms"`` by default, or ``"adast"`` with a target.
    network : str
        ``"sleepyco"`` for waveforms and ``"features"`` for feature vectors by default.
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
    init : TrainedModel, Run or path
        A model to start from, or a run with the same folds.
    steps : int
        Caps each phase.
    config : mapping or path of a TOML file
        Changes to the preset, under ``network`` and ``method``; ``validation``, the number or
        share of people to validate on; and ``split``.
    precision : {"float32", "bfloat16"}
        The type of the activations, in place of the config's. ``"bfloat16"`` is mixed precision.
    out : path
        The run's folder. The same call resumes an unfinished run. None keeps all in memory.
    overwrite : bool
        Delete the run in ``out`` and start again.

    Examples
    --------
    >>> run = train("store/", method="msms", folds=5, out="run/")
    >>> run.metrics["macro_f1"]
    """
    keep_freed_memory()
    recipe = make_recipe(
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
    folder = None if out is None else Path(out)
    return _carry_out(recipe, {seed: folder}, fold, overwrite, runtime or Runtime())[0]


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
    keep_freed_memory()
    require(seeds and len(set(seeds)) == len(seeds), f"Give distinct seeds, got {list(seeds)}.")
    folders = {seed: None if out is None else Path(out) / f"seed-{seed}" for seed in seeds}
    return _carry_out(make_recipe(store, **options), folders, fold, overwrite, runtime or Runtime())


@dataclass(frozen=True)
class _Task:
    """One fold of one seed."""

    seed: int
    index: int
    name: str
    folder: RunFolder | None

    @property
    def is_finished(self) -> bool:
        return self.folder is not None and self.folder.is_finished(self.index)


def _carry_out(
    recipe: Recipe,
    paths: Mapping[int, Path | None],
    fold: int | None,
    overwrite: bool,
    runtime: Runtime,
) -> list[Run]:
    count = len(recipe.splits)
    require(fold is None or recipe.has_folds, "fold needs folds, or a split with test people.")
    require(fold is None or 0 <= fold < count, f"fold must be from 0 to {count - 1}, got {fold}.")
    require(min(paths) >= 0, f"seed must not be negative, got {min(paths)}.")
    models_at_once(runtime, count)
    if runtime.progress and is_leader():
        precision = recipe.plan.architecture.config.precision
        print(find_machine(runtime).describe(precision), file=sys.stderr)
    if fold is not None or not overwrite:
        for saved in filter(None, map(saved_config, paths.values())):
            recipe = recipe.continuing(saved)
    folders = {s: RunFolder(path, recipe.describe(s)) for s, path in paths.items() if path}
    tasks = [
        _Task(seed, i, _name(recipe, i, seed if len(paths) > 1 else None), folders.get(seed))
        for seed in paths
        for i in (range(count) if fold is None else [fold])
    ]
    try:
        for folder in folders.values():
            folder.claim(overwrite, fold)
        outcomes = _train_tasks(recipe, [task for task in tasks if not task.is_finished], runtime)
        if folders:
            return [folder.summarize() for folder in folders.values()]
    except OSError as error:
        raise TrainingError(
            f"{error.filename or 'A file'} could not be written or read: {error.strerror or error}."
            " Once that is mended, the same command resumes from the last checkpoint."
        ) from error
    return [
        Run(
            config=recipe.describe(seed),
            outcomes={task.index: o for task, o in outcomes.items() if task.seed == seed},
        )
        for seed in paths
    ]


def _train_tasks(recipe: Recipe, tasks: Sequence[_Task], runtime: Runtime) -> dict[_Task, Outcome]:
    """Train as many at once as the devices hold. Outcomes with no folder are returned."""
    if not tasks and runtime.progress and is_leader():
        print("This run has already finished. --overwrite trains it again.", file=sys.stderr)
    width, outcomes = models_at_once(runtime, len(tasks)), {}
    runtime = dataclasses.replace(runtime, parallel="models" if width > 1 else "batch")
    for first in range(0, len(tasks), width):
        with contextlib.ExitStack() as held:
            for task in tasks[first : first + width]:
                if task.folder:
                    held.enter_context(task.folder.hold(task.index))
            group = [task for task in tasks[first : first + width] if not task.is_finished]
            jobs = [_job(recipe, task) for task in group]
            states = fit(recipe.plan, jobs, runtime, recipe.steps)
            for task, job, state in zip(group, jobs, states, strict=True):
                if job.folder is None:
                    outcomes[task] = _conclude(recipe, task.index, job, state)
                elif is_leader():
                    _conclude(recipe, task.index, job, state).save(job.folder)
    return outcomes


def _job(recipe: Recipe, task: _Task) -> Job:
    seed = task.seed * len(recipe.splits) + task.index
    return Job(
        data=recipe.splits[task.index].data(recipe.plan, recipe.source, recipe.target),
        state=recipe.start(task.index, seed),
        seed=seed,
        folder=task.folder.of_fold(task.index) if task.folder else None,
        name=task.name,
    )


def _conclude(recipe: Recipe, index: int, job: Job, state: State) -> Outcome:
    """Calibrate a trained model, note where it came from, and predict the people to score."""
    model, split, tested = recipe.plan.model(state), recipe.splits[index], recipe.target
    temperature, adapted = 1.0, recipe.plan.method.family == "adapt"
    held_out = job.data.get("target_validation" if adapted else "validation")
    if held_out and held_out.y is not None and held_out.is_labelled:
        temperature = fit_temperature(predict(model, held_out), held_out.y[held_out.rows])
    scored = (tested or recipe.source).select(split.test)
    scored = scored if split.test else job.data.get("validation") or job.data["train"]
    predictions = Predictions.of(scored, predict(model, scored), temperature)

    cohort = (_first(job, "labelled_target", "target") if adapted else None) or job.data["train"]
    model = dataclasses.replace(
        model,
        architecture=dataclasses.replace(model.architecture, spec=(tested or cohort).spec),
        reference=summarize(model, cohort),
        preprocessing=(tested or cohort).preprocessing,
        temperature=temperature,
        provenance=_provenance(recipe, index, job),
    )
    return Outcome(model=model, predictions=predictions, log=job.log)


def _first(job: Job, *roles: Role) -> Store | None:
    return next((job.data[role] for role in roles if role in job.data), None)


def _provenance(recipe: Recipe, index: int, job: Job) -> dict[str, Any]:
    config, init = recipe.describe(job.seed // len(recipe.splits)), recipe.inits[index]
    read = {"train", "validation", *recipe.plan.roles}
    people = {p for role, store in job.data.items() if role in read for p in store.subjects}
    labelled = any(s.labelled for phase in recipe.plan.phases for s in phase.streams.values())
    inherited = bool(init and init.provenance.get("classifier_trained", True))
    return {
        "sleepjax": __version__,
        **{key: config[key] for key in ("method", "preset", "seed", "steps", "store", "target")},
        "fold": index if recipe.has_folds else None,
        "init": init and init.digest(),
        "subjects": sorted(people.union(init.provenance.get("subjects", ()) if init else ())),
        "simulated": recipe.source.simulated,
        "classifier_trained": labelled or inherited,
    }


def _name(recipe: Recipe, index: int, seed: int | None) -> str:
    parts = [f"seed-{seed}" * (seed is not None), f"fold-{index}" * recipe.has_folds]
    return "/".join(filter(None, parts))
