"""``sleepjax train``: train or cross-validate a model."""

from pathlib import Path
from typing import Any, Literal


def train(
    store: Path,
    /,
    *,
    out: Path,
    method: str | None = None,
    network: str | None = None,
    preset: str = "small",
    folds: int | None = None,
    fold: int | None = None,
    target: Path | None = None,
    init: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    seeds: int = 1,
    config: Path | None = None,
    precision: Literal["float32", "bfloat16"] | None = None,
    overwrite: bool = False,
    devices: int | None = None,
    parallel: Literal["auto", "batch", "models"] = "auto",
    checkpoint_every: float = 120.0,
    log_every: int = 50,
    profile: Path | None = None,
    quiet: bool = False,
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
) -> None:
    """Train or cross-validate a model. The same command resumes an unfinished run.

    Parameters
    ----------
    store
        The scored cohort, from sleepjax prepare.
    out
        The run's folder: new, empty, or holding this same run.
    method
        See sleepjax list. By default msms, or adast with a target.
    network
        By default sleepyco for waveforms, and features for feature vectors.
    preset
        small trains on a laptop; paper is the published size and schedule.
    folds
        Cross-validate over this many folds of people. Without it there is one model.
    fold
        Train only this fold, counted from 0. Processes on other folds may share the folder.
    target
        A store from another device or montage to adapt to. Folds are then over its people.
    init
        Start from this model, from default, or from a run with the same folds.
    steps
        Cap each phase at this many steps.
    seed
        Seeds the weights, batches and augmentations.
    seeds
        Train this many seeds, counting up from --seed, into OUT/seed-<n>.
    config
        A TOML file of changes to the preset, under [network] and [method].
    precision
        bfloat16 is mixed precision, for a GPU or TPU. By default the config's, or float32.
    overwrite
        Delete the run in OUT and start again.
    devices
        Use only this many devices.
    parallel
        Shard each batch over the devices, or run folds and seeds side by side.
    checkpoint_every
        Seconds between checkpoints.
    log_every
        Steps between lines of the log.
    profile
        Write a profiler trace of each phase into this folder.
    quiet
        Show no progress.
    coordinator
        For several hosts: host:port of process 0, or auto to ask Slurm or the TPU pod.
    processes
        For several hosts: how many processes there are.
    process_id
        For several hosts: which of them this is, from 0.
    """
    from sleepjax.cli.scores import describe_scores
    from sleepjax.core.errors import require
    from sleepjax.pretrained import load_model
    from sleepjax.training import hosts, run
    from sleepjax.training.placement import find_machine
    from sleepjax.training.runtime import Runtime

    require(seeds > 0, f"--seeds must be at least 1, got {seeds}.")
    if coordinator:
        hosts.connect(coordinator, processes, process_id)
    else:
        require(processes is process_id is None, "--processes and --process-id need --coordinator.")
    options: dict[str, Any] = {
        "method": method,
        "network": network,
        "preset": preset,
        "folds": folds,
        "fold": fold,
        "target": target,
        "init": load_model(init) if init == "default" else init,
        "steps": steps,
        "config": config,
        "precision": precision,
        "out": out,
        "overwrite": overwrite,
        "runtime": Runtime(
            devices=devices,
            parallel=parallel,
            checkpoint_every_s=checkpoint_every,
            log_every=log_every,
            progress=not quiet,
            profile=profile,
        ),
    }
    if seeds == 1:
        runs = [run.train(store, seed=seed, **options)]
    else:
        runs = run.train_seeds(store, range(seed, seed + seeds), **options)
    if quiet and hosts.is_leader():  # Otherwise the progress began with it.
        print(
            find_machine(options["runtime"]).describe(
                runs[0].config["network"]["config"]["precision"]
            )
        )
    for result in runs if hosts.is_leader() else ():
        print(describe_scores(result.metrics, result.metrics["scored_on"]))
        if not result.metrics["complete"]:
            print(f"Only {len(result.outcomes)} of {result.config['folds']} folds have finished.")
        print(f"Models, metrics.json and report.html are in {result.path}")
