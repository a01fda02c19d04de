"""Test-time adaptation of a trained model to each sleeper of a store, and scoring the result."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from sleepjax.core.config import to_dict
from sleepjax.core.errors import require, warn
from sleepjax.core.stages import Classes, is_sound
from sleepjax.data.cohorts import Stores
from sleepjax.data.store import Store
from sleepjax.evaluation.scores import Scores
from sleepjax.inference.cohorts import store_names, warn_if_seen
from sleepjax.inference.compiler import predicting_on
from sleepjax.inference.ensemble import Ensemble, Model, members_of
from sleepjax.inference.model import TrainedModel
from sleepjax.methods.base import Method
from sleepjax.methods.catalog import make_method, method_name
from sleepjax.methods.personalize.bn import BatchNormAdaptation
from sleepjax.methods.personalize.closed_form import ClosedForm, without_head
from sleepjax.methods.plan import make_plan
from sleepjax.pretrained.loading import ModelLike, load_model
from sleepjax.training.classes import in_classes_of, predictions, scored_classes
from sleepjax.training.devices import chosen_devices, place
from sleepjax.training.evaluated import claim, staged_scores, write_evaluation
from sleepjax.training.like_staging import as_one, as_staged
from sleepjax.training.options import Config
from sleepjax.training.personal_options import personal_method, read_personalization
from sleepjax.training.runtime import Runtime
from sleepjax.training.scoring import Predictions

GROUP = "everyone"
"""The name of the one part when a store is adapted as a group."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Personalized:
    """One person's adapted model, as :func:`~sleepjax.personalize` returns it.

    Attributes
    ----------
    model : TrainedModel or Ensemble
        The adapted copy, which is saved, staged with and evaluated like any other.
    note : str
        A sentence or two on what was done.
    log : list of dict
        The records of any training steps, as in a run's log.
    """

    model: Model
    note: str
    log: list[dict[str, Any]] = field(default_factory=list, repr=False)

    def predictions(self, store: Store | str | Path) -> Predictions:
        """Predict a store's nights with the adapted model.

        Parameters
        ----------
        store : Store or path
            Usually the nights that it was adapted to.

        Returns
        -------
        Predictions
            In the coarser of the model's classes and the store's.
        """
        model, given = self.model, Store.open(store)
        read = model.input_from(in_classes_of(model, given))
        return predictions(model, read, given, scored_classes(model, given))


def personalize(
    model: ModelLike,
    store: Stores,
    method: str | Method | None = None,
    *,
    preset: str | None = None,
    config: Config | None = None,
    seed: int | None = None,
    group: bool = False,
    nightly: bool = False,
    runtime: Runtime | None = None,
) -> dict[str, Personalized]:
    """Adapt a copy of a model to each person: test-time, source-free adaptation.

    Nobody's adaptation depends on anybody else's. Nights of any length share one compilation, and
    people run side by side on several devices, or with ``runtime.models_per_device``.

    Parameters
    ----------
    model : str, path, Stager, Run, TrainedModel or Ensemble
        Anything that :func:`~sleepjax.pretrained.load_model` takes, such as ``"default"``. It is
        never changed. An ensemble's models are adapted one by one.
    store : Store or path, or a list or mapping of several cohorts
        The new nights. Any labels are withheld.
    method : str or Method, optional
        ``"auto"`` by default, or ``"monge"``, ``"bn"``, ``"sf-uida"``, ``"cpc-adapt"``,
        ``"simsiam"``, ``"adacontrast"``, ``"cotta"`` or ``"c-sfda"``.
    preset : {"small", "paper"}, optional
        ``"paper"`` has SF-UIDA's passes and rates; ``"small"``, the default, has fewer passes at a
        higher rate.
    config : mapping or path of a TOML file, optional
        Changes to the preset under ``method``, such as ``{"method.tolerance": 1.0}``. It may also
        hold ``method.name``, ``preset``, ``seed``, ``group``, ``nightly`` and ``classes``.
    seed : int, optional
        Seeds the batches and augmentations; 0 by default.
    group : bool
        Make one model from all the nights.
    nightly : bool
        Make a model for each night, not each person.
    runtime : Runtime, optional
        The devices to use, how many people share each, and whether progress is shown.

    Returns
    -------
    dict of str to Personalized
        By person, or with ``nightly`` by night. With ``group``, every person maps to the one model.

    Examples
    --------
    >>> adapted = sj.personalize("run/model", "target")
    >>> adapted["ST704"].note
    'Left the model alone: 12 artefact-free epoch(s) are too few ...'
    >>> adapted["ST704"].model.save("ST704")
    """
    model = load_model(model)
    store = model.input_from(in_classes_of(model, as_one(store)))
    given: dict[str, Any] = {"preset": preset, "seed": seed, "group": group, "nightly": nightly}
    own = read_personalization(model, method, config, **given)
    assert own.method is not None
    parts = divide(store, own.group, own.nightly)
    with predicting_on(chosen_devices(runtime or Runtime())):
        adapted = dict(adapt_parts(model, parts, own.method, own.seed, runtime))
    return dict.fromkeys(store.subjects, adapted[GROUP]) if own.group else adapted


def evaluate(
    model: ModelLike,
    store: Stores,
    adapt: str | Method | None = None,
    *,
    preset: str | None = None,
    config: Config | None = None,
    seed: int | None = None,
    group: bool = False,
    nightly: bool = False,
    runtime: Runtime | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    classes: Classes = None,
) -> Scores:
    """Score a model on a store, as it is or after test-time adaptation to each person.

    By default it does as :func:`~sleepjax.stage` does: the method which the model carries, if any,
    adapts it to each night. The labels serve only for the scores.

    Parameters
    ----------
    model : str, path, Stager, Run, TrainedModel or Ensemble
        Anything that :func:`~sleepjax.pretrained.load_model` takes, such as ``"default"``. It is
        never changed. An ensemble's models are adapted one by one.
    store : Store or path, or a list or mapping of several cohorts
        The scored nights. Each of several cohorts gets its own scores, under ``cohorts``.
    adapt : str or Method, optional
        A method of :func:`~sleepjax.personalize`, or ``"none"`` to score the model as it is.
    preset : {"small", "paper"}, optional
        ``"paper"`` has SF-UIDA's passes and rates; ``"small"``, the default, has fewer passes at a
        higher rate.
    config : mapping or path of a TOML file, optional
        Changes to the preset under ``method``, such as ``{"method.tolerance": 1.0}``. It may also
        hold ``method.name``, ``preset``, ``seed``, ``group``, ``nightly`` and ``classes``.
    seed : int, optional
        Seeds the batches and augmentations; 0 by default.
    group : bool
        Make one model from all the nights.
    nightly : bool
        Make a model for each night, not each person.
    runtime : Runtime, optional
        The devices to use, how many people share each, and whether progress is shown.
    out : path, optional
        A folder for ``metrics.json``, ``predictions.csv`` and ``report.html``.
    overwrite : bool
        Replace those files.
    classes : {5, 4, 3, 2}, optional
        Score merged stages: 4 is W, Light, Deep and REM; 3 is W, NREM and REM; 2 is W and Sleep.
        The model adapts in its own classes, and its probabilities are then summed. By default, the
        coarser of the model's classes and the store's.

    Returns
    -------
    Scores
        A dict of what :func:`~sleepjax.training.score` gives, and under ``seen_in_training`` the
        people who share a name with one that the model trained on. After adaptation, also
        ``adapt``, the ``notes`` of each adaptation, and the unadapted model's scores under
        ``source_only``. In a store of waveforms, rejected epochs count as in staging:
        ``n_left_out`` of them have no stage, and ``every_epoch`` has the scores with them.
        ``unlike_staging`` has a sentence for each way in which the store differs from what staging
        would make of its recordings.

    Examples
    --------
    >>> scores = sj.evaluate("run/model", "target")
    >>> scores["n_epochs"], len(scores.to_dataframe())
    (48, 4)
    >>> sj.evaluate("run/model", "target", classes=3)["class_names"]
    ['W', 'NREM', 'REM']
    """
    folder = None if out is None else claim(out, overwrite)
    name = str(model) if isinstance(model, str | Path) else "Model"
    model, given = load_model(model), as_one(store)
    require(
        given.is_labelled,
        f"{given.name} has no scored epoch. Prepare it with its scoring files, or use sleepjax "
        "adapt or sleepjax stage, which need none.",
    )
    flags: dict[str, Any] = {"preset": preset, "seed": seed, "group": group, "nightly": nightly}
    own = read_personalization(model, adapt, config, as_staging=True, classes=classes, **flags)
    if own.method is None and own.changes:
        warn(f"Nothing is adapted, so the config's {', '.join(own.changes)} has no effect.")
    names = scored_classes(model, given, own.classes)
    store, differences = as_staged(model, in_classes_of(model, given))
    warn_if_seen(model.provenance, store_names(store))
    about = {
        "simulated": store.simulated,
        "seen_in_training": sorted(set(model.provenance.get("subjects", ())) & {*store.subjects}),
        "unlike_staging": differences,
    }
    parts, chosen = divide(store, own.group, own.nightly), own.method
    with predicting_on(chosen_devices(runtime or Runtime())):
        found, read = predictions(model, store, given, names), given
        scores = staged_scores(found, read)
        if chosen is not None:
            each, notes = [], {}
            for part, adapted in adapt_parts(model, parts, chosen, own.seed, runtime):
                each.append(predictions(adapted.model, parts[part], given, names))
                notes[part] = adapted.note
            about |= {"adapt": method_name(chosen), "notes": notes, "source_only": scores}
            nights = tuple(night for part in notes for night in parts[part].nights)
            found, read = Predictions.join(each), dataclasses.replace(given, nights=nights)
            scores = staged_scores(found, read)
    metrics = Scores(scores, **about)
    if folder:
        title = f"{name} ({model.digest()[:8]}) on {given.name}"
        write_evaluation(folder, title, metrics, found, read)
    return metrics


def personalized_predictions(
    model: TrainedModel, store: Store, seed: int, runtime: Runtime
) -> Predictions:
    """Each person's predictions, after the personalisation that ``model`` carries."""
    method, parts = (
        personal_method(model.personalization["name"], model),
        divide(store, False, False),
    )
    quiet = dataclasses.replace(runtime, progress=False)
    each = adapt_parts(model, parts, method, seed, quiet)
    joined = Predictions.join([adapted.predictions(parts[name]) for name, adapted in each])
    return joined._in_order_of(store)


def divide(store: Store, group: bool, nightly: bool) -> dict[str, Store]:
    """The parts of ``store`` that each get a model, by name."""
    require(store.nights, f"{store.name} has no night to adapt to.")
    if nightly:
        return {night.name: dataclasses.replace(store, nights=(night,)) for night in store.nights}
    return {GROUP: store} if group else {name: store.select([name]) for name in store.subjects}


def adapt_parts(
    model: Model,
    parts: Mapping[str, Store],
    method: Method,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> Iterator[tuple[str, Personalized]]:
    """Each part's name and model as it is finished, so that few are in memory at once."""
    require(seed >= 0, f"seed must not be negative, got {seed}.")
    runtime = runtime or Runtime()
    if isinstance(model, TrainedModel):
        yield from _adapt_one(model, parts, method, seed, runtime)
        return
    for name, part in parts.items():
        each = [
            adapted
            for member in model.members
            for _, adapted in _adapt_one(
                member, {name: member.input_from(part)}, method, seed, runtime
            )
        ]
        members = tuple(member for adapted in each for member in members_of(adapted.model))
        yield name, Personalized(model=Ensemble(members), note=each[0].note, log=each[0].log)


def _adapt_one(
    model: TrainedModel, parts: Mapping[str, Store], method: Method, seed: int, runtime: Runtime
) -> Iterator[tuple[str, Personalized]]:
    """A model that takes any channels still does so afterwards, unless it has gained a filter."""
    fitted = model.for_channels(next((part.spec.ch_names for part in parts.values()), ()))
    for name, adapted in _adapt_fitted(fitted, parts, method, seed, runtime):
        (own,) = members_of(adapted.model)
        yield name, dataclasses.replace(adapted, model=own.for_channels(model.spec.ch_names))


def _adapt_fitted(
    model: TrainedModel, parts: Mapping[str, Store], method: Method, seed: int, runtime: Runtime
) -> Iterator[tuple[str, Personalized]]:
    usable, model = {}, without_head(model)
    for name, part in parts.items():
        if isinstance(method, BatchNormAdaptation) and not _has_statistics(model):
            why = f"{model.architecture.name} has no batch norm, and so no statistics to replace"
            yield name, _noted(model, method, f"Left the model alone: {why}.")
        elif is_sound(part.flags[part.rows]).any():
            usable[name] = part.unlabelled()
        else:
            yield (
                name,
                _noted(model, method, "Left the model alone: no epoch is free of artefacts."),
            )
    if isinstance(method, ClosedForm):
        for name, part in usable.items():
            bn = partial(_batch_norm, name=name, part=part, seed=seed, runtime=runtime)
            solved, note = method.adapt(model, part, bn)
            yield name, _noted(solved, method, note)
    elif usable:
        yield from _train(model, usable, method, seed, runtime)


def _has_statistics(model: TrainedModel) -> bool:
    return any(not name.startswith("align/") for name in model.stats)


def _batch_norm(
    model: TrainedModel, *, name: str, part: Store, seed: int, runtime: Runtime
) -> TrainedModel:
    if not _has_statistics(model):
        return model
    ((_, own),) = _train(model, {name: part}, make_method("bn", model.architecture), seed, runtime)
    return members_of(own.model)[0]


def _train(
    model: TrainedModel, parts: Mapping[str, Store], method: Method, seed: int, runtime: Runtime
) -> Iterator[tuple[str, Personalized]]:
    from sleepjax.training.loop import Job, fit_group  # Staging a night seldom needs the loop.

    plan = make_plan(method, model.architecture, True)
    start, (placement, groups) = plan.start(seed, model), place(runtime, list(parts))
    for names in groups:
        jobs = [Job(data={"target": parts[n]}, state=start, seed=seed, name=n) for n in names]
        for job, state in zip(jobs, fit_group(plan, jobs, placement, runtime), strict=True):
            # The cohort's summary is left behind: it is no longer what the network expects.
            kept = ("preprocessing", "temperature", "provenance")
            trained = plan.model(state, **{name: getattr(model, name) for name in kept})
            steps = {record["phase"]: record["step"] for record in job.log}
            done = ", then ".join(f"{count} steps of {phase}" for phase, count in steps.items())
            note = f"Took {done} on {parts[job.name].n_epochs:,} epochs. {method.describe(state)}"
            yield job.name, _noted(trained, method, note.strip(), log=job.log)


def _noted(model: TrainedModel, method: Method, note: str, **fields: Any) -> Personalized:
    record = {"method": method_name(method), "config": to_dict(method), "note": note}
    provenance = {**model.provenance, "personalized": record}
    model = dataclasses.replace(model, provenance=provenance, personalization={})
    return Personalized(model=model, note=note, **fields)
