"""Training and cross-validation, from a store to scored models. ``loop.py`` has the steps."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sleepjax import __version__
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.core.config import differences, to_dict
from sleepjax.core.errors import TrainingError, require
from sleepjax.data.folds import Fold
from sleepjax.evaluation.calibration import fit_temperature, shrink_temperature
from sleepjax.inference.compiler import predicting_on
from sleepjax.inference.reference import summarize
from sleepjax.methods.base import Method
from sleepjax.methods.state import State
from sleepjax.training import hosts
from sleepjax.training.config import Config, Init, RunConfig, StoreLike, make_run_config
from sleepjax.training.devices import find_machine, place
from sleepjax.training.folder import RunFolder, saved_config
from sleepjax.training.logs import say
from sleepjax.training.loop import Job, fit_group
from sleepjax.training.personalize import personalized_predictions
from sleepjax.training.results import Outcome, Run
from sleepjax.training.runtime import Runtime
from sleepjax.training.scoring import Predictions
from sleepjax.training.validation import predict_on_all_hosts

_INHERITED = "cohorts", "citation", "notice"
"""What a model's provenance keeps of its initial model's. The notice is a licence's."""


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
        ``"msms"`` by default, or ``"adast"`` with a target.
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
    models = [(seed, i) for seed in paths for i in (range(count) if fold is None else [fold])]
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
    with _explaining_os_errors():
        for folder in folders.values():
            folder.claim(overwrite, fold)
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
                    outcome = _score(config, seed, i, job, state, runtime)
                    if folders:
                        folders[seed].finish(i, outcome)
                    else:
                        outcomes[seed][i] = outcome
        if folders:
            return [folder.summarize() for folder in folders.values()]
    return [Run(config=config.describe(seed), outcomes=outcomes[seed]) for seed in paths]


def _job(config: RunConfig, seed: int, index: int, folder: RunFolder | None, seeds: int) -> Job:
    """Fold ``index`` of a seed: its people, its first state, and a seed of its own."""
    own_seed = seed * len(config.splits) + index
    names = [f"seed-{seed}" * (seeds > 1), f"fold-{index}" * config.has_folds]
    return Job(
        data=config.splits[index].data(config.plan, config.source, config.target),
        state=config.start(index, own_seed),
        seed=own_seed,
        folder=folder.of_fold(index) if folder else None,
        name="/".join(filter(None, names)),
    )


def _score(
    config: RunConfig, seed: int, index: int, job: Job, state: State, runtime: Runtime
) -> Outcome:
    """Calibrate a trained model, predict the people to score, and note where it came from."""
    model, data, test = config.plan.model(state), job.data, config.splits[index].test
    temperature, adapted = 1.0, config.plan.method.family == "adapt"
    held_out = data.get("target_validation" if adapted else "validation")
    if held_out and held_out.y is not None and held_out.is_labelled:
        logits = predict_on_all_hosts(model, held_out)
        temperature = fit_temperature(logits, held_out.y[held_out.rows])
        temperature = shrink_temperature(temperature, len(held_out.subjects))
    scored = (config.target or config.source).select(test)
    scored = scored if test else data.get("validation") or data["train"]
    carried = config.plan.method.personalization()

    target = (data.get("labelled_target") or data.get("target")) if adapted else None
    cohort = target or data["train"]
    model = dataclasses.replace(
        model,
        architecture=dataclasses.replace(model.architecture, spec=(config.target or cohort).spec),
        reference=summarize(model, cohort),
        preprocessing=(config.target or cohort).preprocessing,
        temperature=temperature,
        provenance=_provenance(config, seed, index, job),
        personalization={"name": carried} if carried else {},
    )
    if carried and test:
        predictions = personalized_predictions(model, scored, seed, runtime)
    else:
        predictions = Predictions.of(scored, predict_on_all_hosts(model, scored), temperature)
    return Outcome(model=model, predictions=predictions, log=job.log)


def _provenance(config: RunConfig, seed: int, index: int, job: Job) -> dict[str, Any]:
    described, init = config.describe(seed), config.inits[index]
    read = {"train", "validation", *config.plan.roles}
    people = {p for role, store in job.data.items() if role in read for p in store.subjects}
    labelled = any(s.labelled for phase in config.plan.phases for s in phase.streams.values())
    inherited = bool(init and init.provenance.get("classifier_trained", True))
    return {
        **{k: v for k, v in (init.provenance if init else {}).items() if k in _INHERITED},
        "sleepjax": __version__,
        **{key: described[key] for key in ("method", "preset", "seed", "steps", "store", "target")},
        "fold": index if config.has_folds else None,
        "init": init and init.digest(),
        "subjects": sorted(people.union(init.provenance.get("subjects", ()) if init else ())),
        "simulated": config.source.simulated,
        "classifier_trained": labelled or inherited,
    }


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
