"""Test-time adaptation into a run's folder, in which each person is one fold."""

from pathlib import Path
from typing import Any

from sleepjax.core.config import to_dict
from sleepjax.core.errors import require
from sleepjax.core.stages import Classes
from sleepjax.data.cohorts import Stores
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
from sleepjax.training.like_staging import as_one
from sleepjax.training.options import Config
from sleepjax.training.personal_options import read_personalization
from sleepjax.training.personalize import adapt_parts, divide
from sleepjax.training.results import Outcome, Run
from sleepjax.training.runtime import Runtime


@failing_together()
def adapt(
    model: ModelLike,
    store: Stores,
    method: str | Method | None = None,
    *,
    out: str | Path,
    preset: str | None = None,
    config: Config | None = None,
    seed: int | None = None,
    group: bool = False,
    nightly: bool = False,
    overwrite: bool = False,
    runtime: Runtime | None = None,
    classes: Classes = None,
) -> Run:
    """Adapt as :func:`~sleepjax.personalize` does, and keep each model and its predictions.

    Fold ``i`` is the i-th of the sorted people, or with ``nightly`` the i-th night. The same call
    resumes at the first one who is unfinished.

    Parameters
    ----------
    model : str, path, Stager, Run, TrainedModel or Ensemble
        Anything that :func:`~sleepjax.pretrained.load_model` takes, such as ``"default"``. It is
        never changed. An ensemble's models are adapted one by one.
    store : Store or path, or a list or mapping of several cohorts
        The new nights. Any labels serve only for the scores.
    method : str or Method, optional
        ``"auto"`` by default, or ``"monge"``, ``"bn"``, ``"sf-uida"``, ``"cpc-adapt"``,
        ``"simsiam"``, ``"adacontrast"``, ``"cotta"`` or ``"c-sfda"``.
    out : path
        The run's folder: new, empty, or holding this same run.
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
    overwrite : bool
        Delete the run in ``out`` and start again.
    runtime : Runtime, optional
        The devices to use, how many people share each, and whether progress is shown.
    classes : {5, 4, 3, 2}, optional
        Score merged stages: 4 is W, Light, Deep and REM; 3 is W, NREM and REM; 2 is W and Sleep.
        The model adapts in its own classes, and its probabilities are then summed. By default, the
        coarser of the model's classes and the store's.

    Returns
    -------
    Run
        Each model's ``provenance["personalized"]`` says what was done, and where the store is
        scored, the run's ``metrics`` say how well.

    Examples
    --------
    >>> run = sj.adapt("run/model", "target", out="adapted")
    >>> len(run.models), run.metrics["n_epochs"]
    (4, 48)
    """
    require(
        not isinstance(model, str | Path)
        or is_name(model)
        or not Path(model).resolve().is_relative_to(Path(out).resolve()),
        f"The source model {model} is in {out}, where it could be replaced. Give another --out.",
    )
    model, given = load_model(model), as_one(store)
    flags: dict[str, Any] = {"preset": preset, "seed": seed, "group": group, "nightly": nightly}
    own = read_personalization(model, method, config, classes=classes, **flags)
    assert own.method is not None
    names = scored_classes(model, given, own.classes)
    store = model.input_from(in_classes_of(model, given))
    chosen, parts = own.method, divide(store, own.group, own.nightly)
    warn_if_seen(model.provenance, store_names(store) if given.is_labelled else ())
    saved = None if overwrite else saved_config(Path(out))
    presets = saved.get("presets", 1) if saved else PRESETS
    if saved and presets != PRESETS and isinstance(method, str | None):
        begun = begun_with(saved, chosen, model.architecture, own.changes, {})
        chosen = begun[0] if begun else chosen
    splits = {
        str(i): {"name": name, "test": part.subjects, "nights": [n.name for n in part.nights]}
        for i, (name, part) in enumerate(parts.items())
    }
    description = {
        "method": {"name": method_name(chosen), "config": chosen},
        "network": model.architecture.to_dict(),
        "preset": own.preset,
        "presets": presets,
        "seed": own.seed,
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
        for name, adapted in adapt_parts(model, waiting, chosen, own.seed, runtime):
            found = predictions(adapted.model, parts[name], given, names)
            outcome = Outcome(model=adapted.model, predictions=found, log=adapted.log)
            with folder.hold(place[name]):
                folder.finish(place[name], outcome)
    return folder.summarize()
