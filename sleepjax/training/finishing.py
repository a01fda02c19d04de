"""From a trained state to a calibrated model that knows its origin, and to its predictions."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from sleepjax import __version__
from sleepjax.data.cohorts import people_by_cohort
from sleepjax.data.relative import RELATIVE_NAMES
from sleepjax.data.store import Store
from sleepjax.evaluation.calibration import fit_temperature, shrink_temperature
from sleepjax.inference.ensemble import Model
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.reference import summarize
from sleepjax.methods.state import State
from sleepjax.training.classes import in_classes_of
from sleepjax.training.comparison import ENOUGH_PEOPLE
from sleepjax.training.config import RunConfig
from sleepjax.training.like_staging import as_staged
from sleepjax.training.loop import Job
from sleepjax.training.personalize import personalized_predictions
from sleepjax.training.results import Outcome
from sleepjax.training.runtime import Runtime
from sleepjax.training.scoring import Predictions
from sleepjax.training.splits import is_finetuning
from sleepjax.training.validation import predict_on_all_hosts

_INHERITED = "cohorts", "citation", "notice"
"""What a model's provenance keeps of its initial model's. The notice is a licence's."""


def finished_model(
    config: RunConfig, seed: int, index: int, job: Job, state: State
) -> TrainedModel:
    """Calibrate a trained model, and note where it came from."""
    model, data = config.plan.model(state), job.data
    temperature, adapted = 1.0, config.plan.method.family == "adapt"
    held_out = data.get("target_validation" if adapted else "validation")
    if held_out and held_out.y is not None and held_out.is_labelled:
        logits = predict_on_all_hosts(model, held_out)
        temperature = fit_temperature(logits, held_out.y[held_out.rows])
        temperature = shrink_temperature(temperature, len(held_out.subjects))
    target = (data.get("labelled_target") or data.get("target")) if adapted else None
    cohort = target or data["train"]
    return dataclasses.replace(
        model,
        architecture=dataclasses.replace(model.architecture, spec=(config.target or cohort).spec),
        reference=_reference(config, index, model, cohort),
        preprocessing=(config.target or cohort).preprocessing,
        temperature=temperature,
        provenance=_provenance(config, seed, index, job),
        personalization=_personalization(config, index),
    )


def score_fold(
    config: RunConfig, seed: int, index: int, job: Job, model: TrainedModel, runtime: Runtime
) -> Outcome:
    """Predict the fold's test people, also with any baseline; or else its validation people."""
    if not config.has_folds:
        scored = job.data.get("validation") or job.data["train"]
        predictions = Predictions.of(scored, predict_on_all_hosts(model, scored), model.temperature)
        return Outcome(model=model, predictions=predictions, log=job.log)
    scored, before = (config.target or config.source).select(config.scored(index)), None
    if baseline := config.baselines and config.baselines[index]:
        nights = config.opened.select_nights(night.name for night in scored.nights)
        # The store's own filter could make the initial model look worse than it stages.
        read = as_staged(baseline, in_classes_of(baseline, nights))[0] if nights.nights else nights
        before = _as_used(baseline, read, seed, runtime)
        if nights.nights and baseline.spec.class_names != model.spec.class_names:
            logits = before.merge_stages(model.spec.class_names).logits
            before = dataclasses.replace(
                Predictions.of(nights, logits), temperature=before.temperature
            )
    validation = None
    if held_out := config.validation(index):
        logits = predict_on_all_hosts(model, held_out)
        validation = Predictions.of(held_out, logits, model.temperature)
    predictions = _as_used(model, scored, seed, runtime)
    return Outcome(
        model=model, predictions=predictions, log=job.log, before=before, validation=validation
    )


def _as_used(model: Model, store: Store, seed: int, runtime: Runtime) -> Predictions:
    """Predictions after any personalisation that the model carries."""
    if not store.nights:
        return Predictions.of_nobody(store.spec.n_classes)
    store = model.input_from(store)
    if model.personalization.get("name", "none") != "none":
        return personalized_predictions(model, store, seed, runtime)  # type: ignore[arg-type]
    logits = predict_on_all_hosts(model, store)  # type: ignore[arg-type]
    return Predictions.of(store, logits, model.temperature)


def _reference(config: RunConfig, index: int, model: TrainedModel, cohort: Store) -> Any:
    """The cohort's summary, unless a few people would stand in for a whole cohort like theirs.

    Night-relative features hardly depend on the device, and beside the summary of a night or two
    every new night would seem shifted.
    """
    init = config.init(index)
    is_few = is_finetuning(config.plan) and len(cohort.subjects) < ENOUGH_PEOPLE
    if is_few and init and init.reference and model.spec.feature_names == RELATIVE_NAMES:
        return init.reference
    return summarize(model, cohort)


def _personalization(config: RunConfig, index: int) -> Mapping[str, Any]:
    """The method's choice. Fine-tuning keeps the options that the initial model had for it."""
    name, init = config.plan.method.personalization(), config.init(index)
    if name and init and is_finetuning(config.plan) and init.personalization.get("name") == name:
        return init.personalization
    return {"name": name} if name else {}


def _provenance(config: RunConfig, seed: int, index: int, job: Job) -> dict[str, Any]:
    described, init = config.describe(seed), config.init(index)
    earlier = init.provenance if init else {}
    read = {"train", "validation", *config.plan.roles}
    people = {p for role, store in job.data.items() if role in read for p in store.subjects}
    nights = set(earlier.get("nights", ()))
    for role in config.plan.roles.intersection(job.data) - {"validation", "target_validation"}:
        nights |= config.people.digests("source" if role == "train" else "target", job.data[role])
    labelled = any(s.labelled for phase in config.plan.phases for s in phase.streams.values())
    return {
        **{key: value for key, value in earlier.items() if key in _INHERITED},
        "sleepjax": __version__,
        **{key: described[key] for key in ("method", "preset", "seed", "steps", "store", "target")},
        **({"source_cohorts": list(own)} if (own := people_by_cohort(job.data["train"])) else {}),
        "fold": index if config.split(index).test else None,
        "init": init and init.digest(),
        "subjects": sorted(people.union(earlier.get("subjects", ()))),
        "nights": sorted(nights),
        "simulated": config.source.simulated,
        "classifier_trained": labelled or bool(init and earlier.get("classifier_trained", True)),
    }
