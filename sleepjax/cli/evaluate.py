"""``sleepjax evaluate``: score a model on a store."""

from json import dumps
from pathlib import Path


def evaluate(
    model: str,
    store: Path,
    /,
    *,
    adapt: str | None = None,
    json: bool = False,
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
        none, or a method of sleepjax adapt, such as auto. By default, the one that the model
        carries, if any.
    json
        Print every score as JSON, with the confusion matrix and each person's scores.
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
    from sleepjax.training.personalize import evaluate as score
    from sleepjax.training.runtime import Runtime

    metrics = score(
        model,
        store,
        adapt,
        preset=preset,
        config=config,
        seed=seed,
        group=group,
        nightly=nightly,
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
    if before:
        print(
            f"Without adaptation: accuracy {before['accuracy']:.3f}  "
            f"macro-F1 {before['macro_f1']:.3f}  kappa {before['kappa']:.3f}"
        )
    if seen := metrics["seen_in_training"]:
        print(
            f"The model was trained on people of {len(seen)} of these names, such as {seen[0]}. "
            "If they are the same people, the scores are too high."
        )
