"""``sleepjax adapt``: personalise a model to each person in a store."""

from pathlib import Path
from typing import Literal


def adapt(
    model: str,
    store: Path,
    /,
    *,
    out: Path,
    method: str = "auto",
    classes: Literal[5, 4, 3, 2] | None = None,
    preset: str = "small",
    config: Path | None = None,
    seed: int = 0,
    group: bool = False,
    nightly: bool = False,
    overwrite: bool = False,
    devices: int | None = None,
    models_per_device: int = 1,
    quiet: bool = False,
) -> None:
    """Personalise a model to each person in a store, without labels. The same command resumes.

    Parameters
    ----------
    model
        A model's folder, or a name in sleepjax list. It is never changed.
    store
        The new nights, from sleepjax prepare. Any scoring is used only to score the result.
    out
        The run's folder: new, empty, or holding this same run.
    method
        auto, monge, bn, sf-uida, cpc-adapt, simsiam, adacontrast, cotta or c-sfda.
    classes
        Score merged stages: 4 (W, Light, Deep, REM), 3 (W, NREM, REM) or 2 (W, Sleep). By default,
        the model's classes.
    preset
        paper has SF-UIDA's passes and rates; small has fewer passes at a higher rate.
    config
        A TOML file of changes to the preset, under [method].
    seed
        Seeds the batches and augmentations.
    group
        Make one model for all the people together.
    nightly
        Make a model for each night, not each person.
    overwrite
        Delete the run in OUT and start again.
    devices
        Use only this many devices.
    models_per_device
        Adapt up to this many people at once on each device, as one program.
    quiet
        Show no progress.
    """
    from sleepjax.cli.scores import describe_scores
    from sleepjax.training import personal_run
    from sleepjax.training.runtime import Runtime

    run = personal_run.adapt(
        model,
        store,
        method,
        out=out,
        classes=classes,
        preset=preset,
        config=config,
        seed=seed,
        group=group,
        nightly=nightly,
        overwrite=overwrite,
        runtime=Runtime(devices=devices, models_per_device=models_per_device, progress=not quiet),
    )
    for i, adapted in run.models.items():
        name = run.config["splits"][str(i)]["name"]
        print(f"{name} (fold-{i}): {adapted.provenance['personalized']['note']}")
    print(describe_scores(run.metrics, f"the nights that {method} adapted to"))
    print(f"Models, metrics.json and report.html are in {run.path}")
