"""``sleepjax evaluate``: score a model on a store."""

from json import dumps
from pathlib import Path
from typing import Literal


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
    preset: str = "small",
    config: Path | None = None,
    seed: int = 0,
    group: bool = False,
    nightly: bool = False,
    devices: int | None = None,
    models_per_device: int = 1,
    quiet: bool = False,
) -> None:
    """Score a model on a store, as it is or adapted to each person without their labels.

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
        The adapting method's preset: small or paper.
    config
        A TOML file of changes to that preset, under [method].
    seed
        Seeds the adaptation.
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
    from sleepjax.cli.scores import describe_scores
    from sleepjax.training.evaluated import remarks
    from sleepjax.training.personalize import evaluate as score
    from sleepjax.training.runtime import Runtime

    metrics = score(
        model,
        store,
        adapt,
        classes=classes,
        preset=preset,
        config=config,
        seed=seed,
        group=group,
        nightly=nightly,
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
