"""``sleepjax sweep``: compare methods, seeds and values in one table."""

from json import dumps
from pathlib import Path
from typing import Any, Literal


def sweep(
    store: list[Path],
    /,
    *,
    out: Path | None = None,
    method: tuple[str, ...] = (),
    seeds: int = 1,
    vary: tuple[str, ...] = (),
    folds: int | Literal["cohorts"] | None = None,
    fold: int | None = None,
    metric: Literal["macro_f1", "kappa", "accuracy", "weighted_f1"] = "macro_f1",
    baseline: str | None = None,
    network: str | None = None,
    preset: str | None = None,
    target: Path | None = None,
    init: str | None = None,
    steps: int | None = None,
    classes: Literal[5, 4, 3, 2] | None = None,
    config: Path | None = None,
    set: tuple[str, ...] = (),
    print_config: bool = False,
    precision: Literal["float32", "bfloat16"] | None = None,
    overwrite: bool = False,
    tensorboard: Path | None = None,
    devices: int | None = None,
    parallel: Literal["auto", "batch", "models"] = "auto",
    models_per_device: int = 1,
    quiet: bool = False,
    json: bool = False,
) -> None:
    """Cross-validate methods, seeds and values, and compare them in a table with paired tests.

    The same command resumes, and one with more of anything trains only what is new.

    Parameters
    ----------
    store
        The scored cohort, from sleepjax prepare; or several, each a domain.
    out
        The sweep's folder: new, empty, or holding a sweep. Required, but for --print-config.
    method
        The methods to compare: erm,supcon,msms, or the option several times.
    seeds
        Train seeds 0 to this number less one.
    vary
        Values to try, as KEY=A,B,C: method.alpha=0,0.01 or network=adast,sleepyco. Several keys
        give every combination. A key under method is for the methods that have it.
    folds
        Folds of people, 5 by default; or cohorts, for leave-one-cohort-out.
    fold
        Train only this fold, counted from 0. Processes on other folds may share the folder.
    metric
        What chooses between values on the validation people, and is tested on the test people.
    baseline
        The method that the others are tested against. By default the first.
    network
        As in sleepjax train.
    preset
        small, the default, trains on a laptop; paper is the published size and schedule.
    target
        A store from another device or montage to adapt to. Folds are then over its people.
    init
        Start from a model's folder, a name in sleepjax list, or a run with the same folds.
    steps
        Cap each phase at this many steps.
    classes
        Merge the stages: 4 is W, Light, Deep and REM; 3 is W, NREM and REM; 2 is W and Sleep.
    config
        A TOML file of changes for all settings.
    set
        One such change, as KEY=VALUE. It may be given several times.
    print_config
        Print the options that all settings have in common as TOML, and train nothing.
    precision
        bfloat16 is mixed precision, for a GPU or TPU. By default the config's, or float32.
    overwrite
        Train this command's settings again from the start.
    tensorboard
        Also write TensorBoard logs into this folder.
    devices
        Use only this many devices.
    parallel
        batch is data parallel; models runs folds, seeds and settings side by side.
    models_per_device
        Train up to this many folds or seeds at once on each device, as one program.
    quiet
        Show no progress.
    json
        Print the table's rows as JSON.
    """
    from sleepjax.cli.settings import read_values, split, with_settings
    from sleepjax.core.config import flattened, nested, to_toml
    from sleepjax.core.errors import require
    from sleepjax.training import sweeping
    from sleepjax.training.callbacks import TensorBoard
    from sleepjax.training.runtime import Runtime

    values: dict[str, list[Any]] = {}
    for key, text in (split(each, "--vary") for each in vary):
        values.setdefault(key, []).extend(read_values(text))
    options: dict[str, Any] = {
        "methods": [name.strip() for each in method for name in each.split(",")] or None,
        "values": values,
        "config": with_settings(config, set),
        "folds": folds,
        "network": network,
        "preset": preset,
        "target": target,
        "init": init,
        "steps": steps,
        "classes": classes,
        "precision": precision,
    }
    if print_config:
        planned = sweeping.plan_settings(store, **options).values()
        first, *others = (flattened(run.resolved()) for _, run in planned)
        same = {k: v for k, v in first.items() if all(own.get(k, ...) == v for own in others)}
        print(to_toml(nested(same)), end="")
        return
    require(out, "Give --out FOLDER for the sweep.")
    result = sweeping.sweep(
        store,
        **options,
        seeds=seeds,
        fold=fold,
        metric=metric,
        baseline=baseline,
        out=out,
        overwrite=overwrite,
        callbacks=TensorBoard(tensorboard) if tensorboard else None,
        runtime=Runtime(
            devices=devices,
            parallel=parallel,
            models_per_device=models_per_device,
            progress=not quiet,
        ),
    )
    print(
        dumps(result.rows(), indent=1) if json else f"{result}\nThe runs and table.csv are in {out}"
    )
