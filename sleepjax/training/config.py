"""A run's config: everything that decides a run's result, checked before any training."""

import dataclasses
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, fields
from typing import Any

from sleepjax.core import InputError, InputSpec
from sleepjax.core.config import to_dict
from sleepjax.core.errors import choose, require, warn
from sleepjax.core.stages import STAGES_OF, Classes
from sleepjax.data.cohorts import StoreLike, Stores, join, open_cohorts, people_by_cohort
from sleepjax.data.features import FEATURE_NAMES
from sleepjax.data.folds import Fold
from sleepjax.data.front_end import as_input
from sleepjax.data.merging import merge_stages
from sleepjax.data.store import Store
from sleepjax.inference.cohorts import store_names, warn_if_seen
from sleepjax.inference.ensemble import Model
from sleepjax.inference.limits import check_options
from sleepjax.inference.model import TrainedModel, require_fit
from sleepjax.methods.base import Method, Role
from sleepjax.methods.catalog import make_method, method_name
from sleepjax.methods.personalize import TABLE as PERSONALIZE
from sleepjax.methods.plan import Plan, make_plan
from sleepjax.methods.state import State
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.sleepyco import SleePyCo
from sleepjax.training.finetuning import people_to_leave_out, scored_nights
from sleepjax.training.initial import (
    ALL_FOLDS,
    Init,
    for_each_fold,
    inherited,
    initial_models,
    trainable,
)
from sleepjax.training.legacy import PRESETS, begun_with
from sleepjax.training.merged_model import with_classes
from sleepjax.training.options import Config, Folds, Options, read_options
from sleepjax.training.people import People, Side
from sleepjax.training.splits import Split, Splitter, deal, is_finetuning, leave_cohorts_out

__all__ = ["Config", "RunConfig", "StoreLike", "describe_store", "make_run_config", "read_options"]


@dataclass(frozen=True, kw_only=True, eq=False)
class RunConfig:
    """A plan, its data and its splits.

    Attributes
    ----------
    final : Split or None
        Fine-tuning from one store ends with a model of everybody, whose index follows the folds'.
    inits : sequence
        A model, or None, for each split.
    baselines : sequence
        Where there is a score before training, each split's initial model as it was given.
    opened : Store
        The store that is scored, before it was turned into the network's input.
    seen : sequence of set of str
        Each split's test people whose nights its initial model was trained on.
    options : Options
        What the user asked for.
    names_method, names_network : bool
        Whether the method was chosen by name, and not given whole; and the network at all.
    """

    plan: Plan
    preset: str
    source: Store
    target: Store | None
    people: People
    splits: Sequence[Split]
    final: Split | None
    inits: Sequence[TrainedModel | None]
    baselines: Sequence[Model | None]
    opened: Store
    seen: Sequence[Set[str]]
    steps: int | None
    options: Options
    names_method: bool = True
    names_network: bool = True
    presets: int = PRESETS

    @property
    def has_folds(self) -> bool:
        return bool(self.splits[0].test)

    def split(self, index: int) -> Split:
        return self.final if self.final and index == len(self.splits) else self.splits[index]

    def init(self, index: int) -> TrainedModel | None:
        return self.inits[index % len(self.splits)]

    def scored(self, index: int) -> list[str]:
        """The test people of fold ``index`` whom its initial model has not seen."""
        return [person for person in self.splits[index].test if person not in self.seen[index]]

    def continuing(self, saved: Mapping[str, Any]) -> "RunConfig":
        """The config for a saved run, which keeps the presets of the release that began it."""
        presets = saved.get("presets", 1)
        if presets == self.presets:
            return self
        options, plan = self.options, self.plan
        own = plan.architecture
        if self.target and own.name == "seqsleepnet" and not self.names_network:
            own = dataclasses.replace(own, config=SleePyCo())  # It was the default with a target.
        begun = begun_with(saved, plan.method, own, options.method, options.network)
        if begun is None:
            return dataclasses.replace(self, presets=presets)
        method = begun[0] if self.names_method else plan.method
        plan = make_plan(method, begun[1], any(self.inits))
        return dataclasses.replace(self, plan=plan, presets=presets)

    def start(self, index: int, seed: int) -> State:
        """The state that fold ``index`` starts from."""
        init = self.init(index)
        if init and self.split(index).test:
            _warn_of_known_people(init, index, self.seen[index], self.scored(index))
        return self.plan.start(seed, init)

    def data(self, index: int) -> dict[Role, Store]:
        """The stores that fold ``index`` may read."""
        by_cohort = self.options.domain == "cohort"
        source = self.source if by_cohort else dataclasses.replace(self.source, cohorts={})
        return self.split(index).data(self.plan, source, self.target)

    def validation(self, index: int) -> Store | None:
        """The scored people on whom a choice between models may be made, if there are any."""
        data, init = self.data(index), self.init(index)
        side: Side = "target" if "target_validation" in data else "source"
        store = data.get("target_validation") or data.get("validation")
        seen = self.people.learned_from(init.provenance if init else {}, side)
        return store if store and store.is_labelled and seen.isdisjoint(store.subjects) else None

    def resolved(self) -> dict[str, Any]:
        """Every option with its value, as a config that gives this same run."""
        method, architecture = self.plan.method, self.plan.architecture
        values = {each.name: getattr(self.options, each.name) for each in fields(Options)}
        return to_dict(values) | {
            "preset": self.preset,
            "seed": self.options.seed or 0,
            "network": {"name": architecture.name, **to_dict(architecture.config)},
            "method": {"name": method_name(method), **to_dict(method)},
        }

    def describe(self, seed: int) -> dict[str, Any]:
        """What ``config.json`` holds, and what a resumed run must agree with."""
        method, cohorts = self.plan.method, to_dict(people_by_cohort(self.source))
        return {
            "method": {"name": method_name(method), "config": to_dict(method)},
            "network": self.plan.architecture.to_dict(),
            "preset": self.preset,
            "presets": self.presets,
            "seed": seed,
            "steps": self.steps,
            "folds": len(self.splits) if self.has_folds else None,
            "store": describe_store(self.source),
            "target": self.target and describe_store(self.target),
            "init": [init.digest() for init in self.inits if init] or None,
            "splits": {str(i): to_dict(split) for i, split in enumerate(self.splits)},
            **({"final": to_dict(self.final)} if self.final else {}),
            **({"seen": [sorted(names) for names in self.seen]} if any(self.seen) else {}),
            **({"cohorts": cohorts, "domain": self.options.domain} if cohorts else {}),
        }


def make_run_config(
    store: Stores,
    *,
    method: str | type[Method] | Method | None = None,
    network: str | None = None,
    preset: str | None = None,
    folds: Folds | None = None,
    split: Sequence[Fold] | None = None,
    target: StoreLike | None = None,
    init: Init | None = None,
    steps: int | None = None,
    seed: int | None = None,
    classes: int | None = None,
    config: Config | None = None,
    precision: str | None = None,
) -> RunConfig:
    """Check the arguments of :func:`~sleepjax.train` against each other, and resolve them."""
    numbers = {"folds": folds, "steps": steps, "seed": seed, "classes": classes}
    options = read_options(
        config, precision, method=method, network=network, preset=preset, split=split, **numbers
    )
    network, preset = options.network_name, options.preset or "small"
    folds, steps = options.folds, options.steps
    require(steps is None or steps > 0, f"steps must be at least 1, got {steps}.")
    whole = initial_models(init)
    models = {i: trainable(model) for i, model in whole.items()}
    source, other, people = _open(store, target, options, list(models.values()))
    opened = other or source
    if STAGES_OF.keys() >= set(opened.spec.class_names):
        models = {i: with_classes(m, opened.spec.class_names) for i, m in models.items()}
    if models:
        first = models[min(models)]
        if first.architecture.config.any_channels:
            source, other = first.input_from(source), other and first.input_from(other)
            models = {i: model.for_channels(source.spec.ch_names) for i, model in models.items()}
        architecture = inherited(models[min(models)], network, options.network)
        models = {i: m.with_architecture(architecture) for i, m in models.items()}
    else:
        usual = "seqsleepnet" if other else "sleepyco"  # The first adapts far better to a montage.
        name = network or (usual if source.spec.is_waveform else "features")
        if name == "features" and source.spec.is_waveform:
            source = as_input(InputSpec(feature_names=FEATURE_NAMES), source)
        architecture = Architecture.named(name, source.spec, preset, options.network)
    source, other = (
        as_input(architecture.spec, source),
        other and as_input(architecture.spec, other),
    )
    for data in filter(None, (source, other)):
        require_fit(architecture.spec, data.spec, data.name)
    try:
        check_options(architecture)
    except InputError as error:
        raise InputError(f"Such a model could not be loaded again: {error} Change it.") from error

    method = method or options.method_name or ("adast" if other else "msms")
    chosen = make_method(method, architecture, preset, options.method)
    if carried := chosen.personalization():
        choose("method to personalize with", carried, PERSONALIZE)
    name = method_name(chosen)
    require(
        chosen.family != "personalize",
        f"{name} adapts a trained model to one sleeper. Use sleepjax adapt MODEL STORE.",
    )
    plan = make_plan(chosen, architecture, bool(models))
    if not other and chosen.family == "adapt":
        require(
            is_finetuning(make_plan(chosen, architecture, True)),
            f"{name} adapts to a target. Give --target STORE.",
        )
        require(
            models,
            f"{name} needs a model to start from. Give --init MODEL, such as --init default; or "
            "give a cohort to train one on as STORE, and your nights as --target.",
        )
        other = source
    require(
        not other or other.is_labelled or not plan.roles & {"labelled_target", "target_validation"},
        f"{name} needs scored target nights, and {other and other.name} has none.",
    )
    given = options.split
    require(
        not given or folds in (None, len(given)),
        f"folds is {folds}, but the split has {len(given)}. Give only one of them.",
    )
    finetuning = bool(whole) and is_finetuning(plan) and people.is_one_store
    known = people.known_to(whole[ALL_FOLDS].provenance, "target") if ALL_FOLDS in whole else set()
    tests: Sequence[Fold | tuple[str, ...]] = given
    if finetuning and other and not given:
        source = other = scored_nights(other, people)
    elif finetuning and other:
        source = other
    if folds == "cohorts":
        require(target is None, "With a target, the folds are over its people. Give their number.")
        tests = leave_cohorts_out(people, source)
    elif finetuning:
        for_each_fold(whole, len(given) or folds or 1)  # Folds that we choose fit no other run's.
        tests = given or people_to_leave_out(source, people, known, folds)
    elif not given:
        tests = [()] if folds is None else deal(people, (other or source).subjects, folds)
    splitter = Splitter(
        plan=plan,
        source=source,
        target=other,
        people=people,
        validation=options.validation,
        finetuning=finetuning,
    )
    baselines = for_each_fold(whole, len(tests))
    provenances = [model.provenance if model else {} for model in baselines]
    splits = [splitter.split(i, test, provenances[i]) for i, test in enumerate(tests)]
    for i, each in enumerate(splits):
        require(each.test or len(splits) == 1, f"Fold {i} of the split has no test people.")
    if whole and splits[0].test:
        warn_if_seen(provenances[0], store_names(opened))
    seen = [
        people.known_to(provenance, "target") & set(each.test)
        for provenance, each in zip(provenances, splits, strict=True)
    ]
    require(
        not splits[0].test or sum(map(len, seen)) < sum(len(each.test) for each in splits),
        f"The initial model was trained on every test person of {opened.name}, so nobody is left "
        "to score. Start from a run with the same --folds, or from a model of other people.",
    )
    has_final = finetuning and not given and ALL_FOLDS in whole
    return RunConfig(
        plan=plan,
        preset=preset,
        source=source,
        target=other,
        people=people,
        splits=splits,
        final=splitter.split(len(splits), (), provenances[0]) if has_final else None,
        inits=for_each_fold(models, len(splits)),
        baselines=baselines if is_finetuning(plan) and whole and splits[0].test else (),
        opened=opened,
        seen=seen,
        steps=steps,
        options=options,
        names_method=not isinstance(method, Method),
        names_network=bool(network or models),
    )


def _open(
    store: Stores, target: StoreLike | None, options: Options, models: Sequence[TrainedModel]
) -> tuple[Store, Store | None, People]:
    """The source and the target, in the classes asked for, or the fewest if there is a model."""
    is_several = isinstance(target, list | Mapping)
    require(not is_several, "The target is one store. Only the source may be several cohorts.")
    cohorts, other = open_cohorts(store), None if target is None else Store.open(target)
    classes: Classes = options.classes
    if models and not classes:
        specs = [each.spec for each in (models[0], *cohorts.values(), other) if each]
        names = sorted((spec.class_names for spec in specs), key=len)
        classes = names[0] if all(STAGES_OF.keys() >= set(own) for own in names) else None
    source = join({name: merge_stages(each, classes) for name, each in cohorts.items()})
    # An older model knows its store by a fingerprint, which merging changes.
    plain = source if source.cohorts else next(iter(cohorts.values()))
    people = People(plain, other, namesakes=options.folds != "cohorts")
    return source, other and merge_stages(other, classes), people


def _warn_of_known_people(
    init: TrainedModel, fold: int, seen: Set[str], scored: Sequence[str]
) -> None:
    namesakes = set(init.provenance.get("subjects", ())).intersection(scored)
    if seen or namesakes:
        every, sure, unsure = (", ".join(sorted(n)) for n in (namesakes | seen, seen, namesakes))
        warn(
            f"The initial model was trained on {every}, and fold {fold} tests on people of the "
            "same names or nights."
            + f" Left out of the scores, as the nights are the same: {sure}." * bool(seen)
            + f" Scored too high, if they are the same people: {unsure}." * bool(namesakes)
        )


def describe_store(store: Store) -> dict[str, Any]:
    return {
        "fingerprint": store.fingerprint(),
        "people": len(store.subjects),
        "nights": len(store.nights),
        "epochs": store.n_epochs,
        "channels": list(store.spec.ch_names),
        "preprocessing": to_dict(store.preprocessing),
        "simulated": store.simulated,
    }
