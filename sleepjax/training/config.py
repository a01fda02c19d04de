"""A run's config: everything that decides a run's result, checked before any training."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sleepjax.core import InputSpec
from sleepjax.core.config import from_dict, override, read_toml, to_dict
from sleepjax.core.errors import choose, require, warn
from sleepjax.data.features import FEATURE_NAMES
from sleepjax.data.folds import Fold
from sleepjax.data.front_end import as_input
from sleepjax.data.store import Store
from sleepjax.inference.cohorts import store_names, warn_if_seen
from sleepjax.inference.ensemble import Model, members_of
from sleepjax.inference.model import TrainedModel, require_fit
from sleepjax.methods.base import Method
from sleepjax.methods.catalog import make_method, method_name
from sleepjax.methods.personalize import TABLE as PERSONALIZE
from sleepjax.methods.personalize.closed_form import without_head
from sleepjax.methods.plan import Plan, make_plan
from sleepjax.methods.state import State
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.sleepyco import SleePyCo
from sleepjax.pretrained.loading import load_model
from sleepjax.training.legacy import PRESETS, begun_with
from sleepjax.training.results import Run
from sleepjax.training.splits import Split, make_splits

StoreLike = str | Path | Store
Init = str | Path | Model | Run
Config = str | Path | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The top level of a config file."""

    network: Mapping[str, Any] = field(default_factory=dict)
    method: Mapping[str, Any] = field(default_factory=dict)
    validation: int | float = 0.1
    split: tuple[Fold, ...] = ()


def read_options(config: Config | None, precision: str | None = None) -> Options:
    """The options in a TOML file or a mapping. A ``precision`` replaces the network's."""
    values = read_toml(config) if isinstance(config, str | Path) else config or {}
    options = from_dict(Options, values, "config")
    if precision is None:
        return options
    return dataclasses.replace(options, network={**options.network, "precision": precision})


@dataclass(frozen=True, kw_only=True, eq=False)
class RunConfig:
    """A plan, its data and its splits.

    ``inits`` has a model, or None, for each split. ``options`` are the changes that the user
    asked for, or None if the method was given whole.
    """

    plan: Plan
    preset: str
    source: Store
    target: Store | None
    splits: Sequence[Split]
    inits: Sequence[TrainedModel | None]
    steps: int | None
    options: Options | None
    names_network: bool = True
    presets: int = PRESETS

    @property
    def has_folds(self) -> bool:
        return bool(self.splits[0].test)

    def continuing(self, saved: Mapping[str, Any]) -> "RunConfig":
        """The config for a saved run, which keeps the presets of the release that began it."""
        presets = saved.get("presets", 1)
        if presets == self.presets:
            return self
        options, plan = self.options or Options(), self.plan
        own = plan.architecture
        if self.target and own.name == "seqsleepnet" and not self.names_network:
            own = dataclasses.replace(own, config=SleePyCo())  # It was the default with a target.
        begun = begun_with(saved, plan.method, own, options.method, options.network)
        if begun is None:
            return dataclasses.replace(self, presets=presets)
        method = begun[0] if self.options else plan.method
        plan = make_plan(method, begun[1], any(self.inits))
        return dataclasses.replace(self, plan=plan, presets=presets)

    def start(self, index: int, seed: int) -> State:
        """The state that fold ``index`` starts from."""
        init = self.inits[index]
        known = init.provenance.get("subjects", ()) if init else ()
        if seen := ", ".join(sorted(set(known) & set(self.splits[index].test))):
            warn(
                f"The initial model was trained on {seen}, and fold {index} tests on people of "
                "the same names. If they are the same people, its scores are too high."
            )
        return self.plan.start(seed, init)

    def describe(self, seed: int) -> dict[str, Any]:
        """What ``config.json`` holds, and what a resumed run must agree with."""
        method = self.plan.method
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
        }


def make_run_config(
    store: StoreLike,
    *,
    method: str | type[Method] | Method | None = None,
    network: str | None = None,
    preset: str = "small",
    folds: int | None = None,
    split: Sequence[Fold] | None = None,
    target: StoreLike | None = None,
    init: Init | None = None,
    steps: int | None = None,
    config: Config | None = None,
    precision: str | None = None,
) -> RunConfig:
    """Check the arguments of :func:`~sleepjax.train` against each other, and resolve them."""
    options = read_options(config, precision)
    source, other = Store.open(store), None if target is None else Store.open(target)
    require(steps is None or steps > 0, f"steps must be at least 1, got {steps}.")
    models = {i: without_head(model) for i, model in _initial_models(init).items()}
    if models:
        first = models[min(models)]
        if first.architecture.config.any_channels:
            source, other = first.input_from(source), other and first.input_from(other)
            models = {i: model.for_channels(source.spec.ch_names) for i, model in models.items()}
        if folds or split or options.split:
            warn_if_seen(first.provenance, store_names(other or source))
        architecture = _inherited(models[min(models)], network, options.network)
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

    method = method or ("adast" if other else "msms")
    chosen = make_method(method, architecture, preset, options.method)
    if carried := chosen.personalization():
        choose("method to personalize with", carried, PERSONALIZE)
    name = method_name(chosen)
    require(
        chosen.family != "personalize",
        f"{name} adapts a trained model to one sleeper. Use sleepjax adapt MODEL STORE.",
    )
    require(other or chosen.family != "adapt", f"{name} adapts to a target. Give --target STORE.")
    plan = make_plan(chosen, architecture, bool(models))
    require(
        not other or other.is_labelled or not plan.roles & {"labelled_target", "target_validation"},
        f"{name} needs scored target nights, and {other and other.name} has none.",
    )
    given = split or options.split
    require(
        not given or folds in (None, len(given)),
        f"folds is {folds}, but the split has {len(given)}. Give only one of them.",
    )
    splits = make_splits(plan, source, other, given or folds, options.validation)
    inits = [_init_of(models, i, splits) for i in range(len(splits))]
    return RunConfig(
        plan=plan,
        preset=preset,
        source=source,
        target=other,
        splits=splits,
        inits=inits,
        steps=steps,
        options=None if isinstance(method, Method) else options,
        names_network=bool(network or models),
    )


def _initial_models(init: Init | None) -> dict[int, TrainedModel]:
    """The models to start from by fold; under -1, one for all folds."""
    if isinstance(init, str | Path) and any(Path(init).glob("fold-*/model")):
        init = Run.open(init)
    if isinstance(init, Run):
        return dict(init.models) if init.config["folds"] else {-1: init.model}
    if init is None:
        return {}
    first, *others = members_of(load_model(init))
    if others:
        warn(
            f"Training starts from one model, so it takes the first of these {len(others) + 1}: "
            f"{first.provenance.get('published', first.digest()[:8])}."
        )
    return {-1: first}


def _init_of(models: Mapping[int, TrainedModel], i: int, splits: Sequence[Split]) -> Any:
    if not models:
        return None
    require(
        -1 in models or sorted(models) == list(range(len(splits))),
        f"init has models for folds {sorted(models)}, and this run has {len(splits)} fold(s). "
        "Name one model, or use the same --folds.",
    )
    return models.get(i) or models[-1]


def _inherited(
    model: TrainedModel, network: str | None, options: Mapping[str, Any]
) -> Architecture:
    architecture = model.architecture
    require(
        network in (None, architecture.name),
        f"The initial model is a {architecture.name} network, not {network}. Leave out --network.",
    )
    return dataclasses.replace(
        architecture, config=override(architecture.config, options, "network")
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
