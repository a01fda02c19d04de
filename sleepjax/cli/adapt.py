"""``sleepjax adapt``: personalise a model to each person in a store."""

from pathlib import Path
from typing import Any, Literal


def adapt(
    model: str,
    store: Path,
    /,
    *,
    out: Path | None = None,
    method: str | None = None,
    classes: Literal[5, 4, 3, 2] | None = None,
    preset: str | None = None,
    config: Path | None = None,
    set: tuple[str, ...] = (),
    print_config: bool = False,
    seed: int | None = None,
    group: bool = False,
    nightly: bool = False,
    overwrite: bool = False,
    devices: int | None = None,
    models_per_device: int = 1,
    quiet: bool = False,
) -> None:
    """Test-time adaptation to each person in a store, without labels. The same command resumes.

    Parameters
    ----------
    model
        A model's folder, or a name in sleepjax list. It is never changed.
    store
        The new nights, from sleepjax prepare. Any scoring is used only to score the result.
    out
        The run's folder: new, empty, or holding this same run. Required, but for --print-config.
    method
        auto (the default), monge, bn, sf-uida, cpc-adapt, simsiam, adacontrast, cotta or c-sfda.
    classes
        Score merged stages: 4 (W, Light, Deep, REM), 3 (W, NREM, REM) or 2 (W, Sleep). By default,
        the model's classes.
    preset
        paper has SF-UIDA's passes and rates; small, the default, has fewer passes at a higher rate.
    config
        A TOML file of changes to the preset, under [method].
    set
        One such change, as in method.tolerance=1. It may be given several times.
    print_config
        Print every option with its value, as TOML that --config reads, and do nothing else.
    seed
        Seeds the batches and augmentations. By default 0.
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
    from sleepjax.cli.effects import require_personal_effect
    from sleepjax.cli.scores import describe_scores
    from sleepjax.cli.settings import with_settings
    from sleepjax.core.config import to_toml
    from sleepjax.core.errors import require
    from sleepjax.pretrained.loading import load_model
    from sleepjax.training import personal_run
    from sleepjax.training.personal_options import read_personalization
    from sleepjax.training.runtime import Runtime

    flags: dict[str, Any] = {"preset": preset, "seed": seed, "classes": classes}
    flags |= {"group": group, "nightly": nightly, "config": with_settings(config, set)}
    if set or print_config:
        chosen = read_personalization(load_model(model), method, **flags)
        require_personal_effect(set, flags, chosen)
        if print_config:
            print(to_toml(chosen.resolved()), end="")
            return
    require(out, "Give --out FOLDER for the run.")
    assert out is not None
    run = personal_run.adapt(
        model,
        store,
        method,
        out=out,
        **flags,
        overwrite=overwrite,
        runtime=Runtime(devices=devices, models_per_device=models_per_device, progress=not quiet),
    )
    for i, adapted in run.models.items():
        name = run.config["splits"][str(i)]["name"]
        print(f"{name} (fold-{i}): {adapted.provenance['personalized']['note']}")
    print(
        describe_scores(run.metrics, f"the nights that {run.config['method']['name']} adapted to")
    )
    print(f"Models, metrics.json and report.html are in {run.path}")
