"""``sleepjax evaluate``: score a model on a store."""

from json import dumps
from pathlib import Path
from typing import Any, Literal


def evaluate(
    model: str,
    store: Path,
    /,
    *,
    adapt: str | None = None,
    out: Path | None = None,
    overwrite: bool = False,
    json: bool = False,
    classes: Literal[5, 4, 3, 2] | None = None,
    preset: str | None = None,
    config: Path | None = None,
    set: tuple[str, ...] = (),
    print_config: bool = False,
    seed: int | None = None,
    group: bool = False,
    nightly: bool = False,
    devices: int | None = None,
    models_per_device: int = 1,
    quiet: bool = False,
) -> None:
    """Score a model on a store, as it is or after test-time adaptation to each person.

    Parameters
    ----------
    model
        A model's folder, a run's for all its folds, or a name in sleepjax list.
    store
        The scored cohort, from sleepjax prepare.
    adapt
        none, or a method of sleepjax adapt, such as auto, for each person. By default, as in stage:
        the one that the model carries, if any, for each night.
    out
        A folder for metrics.json, predictions.csv and report.html.
    overwrite
        Replace those files.
    json
        Print every score as JSON, with the confusion matrix and each person's scores.
    classes
        Score merged stages: 4 (W, Light, Deep, REM), 3 (W, NREM, REM) or 2 (W, Sleep). By default,
        the model's classes.
    preset
        The adapting method's preset: small, the default, or paper.
    config
        A TOML file of changes to that preset, under [method].
    set
        One such change, as in method.tolerance=1. It may be given several times.
    print_config
        Print every option with its value, as TOML that --config reads, and do nothing else.
    seed
        Seeds the adaptation. By default 0.
    group
        Adapt once, to all the people together.
    nightly
        Adapt to each night, not each person.
    devices
        Use only this many devices.
    models_per_device
        Adapt up to this many people at once on each device, as one program.
    quiet
        Show no progress.
    """
    from sleepjax.cli.effects import require_personal_effect
    from sleepjax.cli.scores import describe_scores
    from sleepjax.cli.settings import with_settings
    from sleepjax.core.config import to_toml
    from sleepjax.pretrained.loading import load_model
    from sleepjax.training.evaluated import remarks
    from sleepjax.training.personal_options import read_personalization
    from sleepjax.training.personalize import evaluate as score
    from sleepjax.training.runtime import Runtime

    flags: dict[str, Any] = {"preset": preset, "seed": seed, "classes": classes}
    flags |= {"group": group, "nightly": nightly, "config": with_settings(config, set)}
    if set or print_config:
        chosen = read_personalization(load_model(model), adapt, as_staging=True, **flags)
        require_personal_effect(set, flags, chosen)
        if print_config:
            print(to_toml(chosen.resolved()), end="")
            return
    metrics = score(
        model,
        store,
        adapt,
        **flags,
        out=out,
        overwrite=overwrite,
        runtime=Runtime(devices=devices, models_per_device=models_per_device, progress=not quiet),
    )
    if json:
        print(dumps(metrics, indent=1))
        return
    for name, note in metrics.get("notes", {}).items():
        print(f"{name}: {note}")
    before = metrics.get("source_only")
    title = f"{store}, adapted by {metrics['adapt']}" if before else str(store)
    print(describe_scores(metrics, title))
    for remark in remarks(metrics):
        print(remark)
    if out:
        print(f"Wrote metrics.json, predictions.csv and report.html in {out}")
