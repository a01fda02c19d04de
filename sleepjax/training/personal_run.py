"""Personalisation into a run's folder, in which each person is one fold."""

from pathlib import Path

from sleepjax.core.config import to_dict
from sleepjax.core.errors import require
from sleepjax.core.stages import Classes
from sleepjax.data.store import Store
from sleepjax.inference.cohorts import store_names, warn_if_seen
from sleepjax.inference.compiler import predicting_on
from sleepjax.methods.base import Method
from sleepjax.methods.catalog import method_name
from sleepjax.pretrained.loading import ModelLike, is_name, load_model
from sleepjax.training.classes import in_classes_of, predictions, scored_classes
from sleepjax.training.config import describe_store
from sleepjax.training.devices import chosen_devices
from sleepjax.training.folder import RunFolder, saved_config
from sleepjax.training.hosts import failing_together
from sleepjax.training.legacy import PRESETS, begun_with
from sleepjax.training.personalize import (
    Config,
    adapt_parts,
    divide,
    method_options,
    personal_method,
)
from sleepjax.training.results import Outcome, Run
from sleepjax.training.runtime import Runtime


@failing_together()
def adapt(
    model: ModelLike,
    store: Store | str | Path,
    method: str | Method = "auto",
    *,
    out: str | Path,
    preset: str = "small",
    config: Config | None = None,
    seed: int = 0,
    group: bool = False,
    nightly: bool = False,
    overwrite: bool = False,
    runtime: Runtime | None = None,
    classes: Classes = None,
) -> Run:
    """:func:`~sleepjax.personalize`, keeping each model and its predictions in the folder ``out``.

    Fold ``i`` is the i-th of the sorted people, or with ``nightly`` the i-th night. The same call
    resumes at the first one who is unfinished. Each model's ``provenance["personalized"]`` says
    what was done, and where the store is scored, the run's ``metrics`` say how well.
    """
    require(seed >= 0, f"seed must not be negative, got {seed}.")
    require(
        not isinstance(model, str | Path)
        or is_name(model)
        or not Path(model).resolve().is_relative_to(Path(out).resolve()),
        f"The source model {model} is in {out}, where it could be replaced. Give another --out.",
    )
    model, given = load_model(model), Store.open(store)
    names, store = (
        scored_classes(model, given, classes),
        model.input_from(in_classes_of(model, given)),
    )
    chosen, parts = personal_method(method, model, preset, config), divide(store, group, nightly)
    warn_if_seen(model.provenance, store_names(store) if given.is_labelled else ())
    saved = None if overwrite else saved_config(Path(out))
    presets = saved.get("presets", 1) if saved else PRESETS
    if saved and presets != PRESETS and isinstance(method, str):
        begun = begun_with(saved, chosen, model.architecture, method_options(config), {})
        chosen = begun[0] if begun else chosen
    splits = {
        str(i): {"name": name, "test": part.subjects, "nights": [n.name for n in part.nights]}
        for i, (name, part) in enumerate(parts.items())
    }
    description = {
        "method": {"name": method_name(chosen), "config": chosen},
        "network": model.architecture.to_dict(),
        "preset": preset,
        "presets": presets,
        "seed": seed,
        "folds": len(parts),
        "store": describe_store(store),
        "target": None,
        "init": [model.digest()],
        "splits": splits,
    }
    if names != model.spec.class_names:
        description["classes"] = names
    folder, place = RunFolder(Path(out), to_dict(description)), {n: i for i, n in enumerate(parts)}
    devices = chosen_devices(runtime or Runtime())
    folder.claim(overwrite, None)
    waiting = {name: part for name, part in parts.items() if not folder.is_finished(place[name])}
    with predicting_on(devices):
        for name, adapted in adapt_parts(model, waiting, chosen, seed, runtime):
            found = predictions(adapted.model, parts[name], given, names)
            outcome = Outcome(model=adapted.model, predictions=found, log=adapted.log)
            with folder.hold(place[name]):
                folder.finish(place[name], outcome)
    return folder.summarize()
