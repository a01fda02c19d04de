"""``sleepjax train``: train or cross-validate a model."""

import re
from pathlib import Path
from typing import Any, Literal


def train(
    store: list[Path],
    /,
    *,
    out: Path | None = None,
    method: str | None = None,
    network: str | None = None,
    preset: str | None = None,
    folds: int | Literal["cohorts"] | None = None,
    fold: int | None = None,
    target: Path | None = None,
    init: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    seeds: int = 1,
    classes: Literal[5, 4, 3, 2] | None = None,
    config: Path | None = None,
    set: tuple[str, ...] = (),
    print_config: bool = False,
    precision: Literal["float32", "bfloat16"] | None = None,
    overwrite: bool = False,
    devices: int | None = None,
    parallel: Literal["auto", "batch", "models"] = "auto",
    models_per_device: int = 1,
    store_on_device: Literal["auto", "yes", "no"] = "auto",
    steps_per_dispatch: int | None = None,
    checkpoint_every: float = 120.0,
    log_every: int = 50,
    tensorboard: Path | None = None,
    profile: Path | None = None,
    quiet: bool = False,
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
    local_devices: str | None = None,
) -> None:
    """Train or cross-validate a model. The same command resumes; with more steps it extends.

    Parameters
    ----------
    store
        The scored cohort, from sleepjax prepare; or several, each a domain.
    out
        The run's folder: new, empty, or holding this same run. Required, but for --print-config.
    method
        See sleepjax list. By default msms, or adast with a target. finetune with --init needs
        no target: it tunes that model to STORE, and says whether that helped on people left out.
    network
        By default features for feature vectors; for waveforms sleepyco, or with a target
        seqsleepnet.
    preset
        small, the default, trains on a laptop; paper is the published size and schedule.
    folds
        Cross-validate over this many folds of people; or cohorts, for leave-one-cohort-out.
        Without it there is one model, which finetune from one store judges by up to five folds.
    fold
        Train only this fold, counted from 0. Processes on other folds may share the folder.
    target
        A store from another device or montage to adapt to. Folds are then over its people.
    init
        Start from a model's folder, a name in sleepjax list, or a run with the same folds.
    steps
        Cap each phase at this many steps.
    seed
        Seeds the weights, batches and augmentations. By default 0.
    seeds
        Train this many seeds, counting up from --seed, into OUT/seed-<n>.
    classes
        Merge the stages: 4 is W, Light, Deep and REM; 3 is W, NREM and REM; 2 is W and Sleep.
    config
        A TOML file of changes to the preset, under [network] and [method].
    set
        One such change, as in method.schedule.learning_rate=1e-3. It may be given several times.
    print_config
        Print every option with its value, as TOML that --config reads, and train nothing.
    precision
        bfloat16 is mixed precision, for a GPU or TPU. By default the config's, or float32.
    overwrite
        Delete the run in OUT and start again.
    devices
        Use only this many devices.
    parallel
        batch is data parallel; models runs folds and seeds side by side.
    models_per_device
        Train up to this many folds or seeds at once on each device, as one program.
    store_on_device
        Keep the store in device memory. auto does so on a GPU or TPU where it fits.
    steps_per_dispatch
        Steps in one call of the compiled program. By default 1 on a CPU, else up to 50.
    checkpoint_every
        Seconds between checkpoints.
    log_every
        Steps between lines of the log.
    tensorboard
        Also write TensorBoard logs into this folder.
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
    local_devices
        For several hosts: the numbers of this process's GPUs, such as 0-3 or 0,2.
    """
    from sleepjax.cli.scores import describe_finetuning, describe_scores
    from sleepjax.cli.settings import with_settings
    from sleepjax.core.config import to_toml
    from sleepjax.core.errors import require
    from sleepjax.training import hosts, run
    from sleepjax.training.callbacks import TensorBoard
    from sleepjax.training.config import make_run_config
    from sleepjax.training.devices import find_machine
    from sleepjax.training.runtime import Runtime

    require(seeds > 0, f"--seeds must be at least 1, got {seeds}.")
    options: dict[str, Any] = {
        "method": method,
        "network": network,
        "preset": preset,
        "folds": folds,
        "target": target,
        "init": init,
        "steps": steps,
        "seed": seed,
        "classes": classes,
        "precision": precision,
    }
    if print_config:
        resolved = make_run_config(store, config=with_settings(config, set), **options).resolved()
        print(to_toml(resolved), end="")
        return
    require(out, "Give --out FOLDER for the run.")
    if coordinator:
        gpus = None if local_devices is None else _numbers(local_devices)
        hosts.connect(coordinator, processes, process_id, local_devices=gpus)
    else:
        require(
            processes is process_id is local_devices is None,
            "--processes, --process-id and --local-devices need --coordinator.",
        )
    with hosts.failing_together():
        runtime = Runtime(
            devices=devices,
            parallel=parallel,
            models_per_device=models_per_device,
            store_on_device={"auto": None, "yes": True, "no": False}[store_on_device],
            steps_per_dispatch=steps_per_dispatch,
            checkpoint_every_s=checkpoint_every,
            log_every=log_every,
            progress=not quiet,
            profile=profile,
        )
        logs = [TensorBoard(tensorboard)] if tensorboard else []
        own = make_run_config(store, config=with_settings(config, set), **options)
        first = own.options.seed or 0
        paths = run.seed_folders(out, range(first, first + seeds)) if seeds > 1 else {first: out}
        runs = run.train_models(own, paths, fold, overwrite, runtime, logs)
    if not hosts.is_leader():
        return
    if quiet:  # Otherwise the progress began with it.
        print(find_machine(runtime).describe(runs[0].config["network"]["config"]["precision"]))
    for result in runs:
        print(describe_scores(result.metrics, result.metrics["scored_on"]))
        if "finetuning" in result.metrics:
            print(f"\n{describe_finetuning(result.metrics['finetuning'])}\n")
        if not result.metrics["complete"]:
            print(f"Only {len(result.outcomes)} of {result.config['folds']} folds have finished.")
        if result.config.get("final") and not result.final:
            print("The same command without --fold trains the model of everybody.")
        print(f"Models, metrics.json and report.html are in {result.path}")
        if advice := result.advice():
            print(*advice, sep="\n  ")


def _numbers(text: str) -> list[int]:
    """The numbers that a list of ranges, such as ``0-3,6``, stands for."""
    from sleepjax.core.errors import require

    parts = [re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", part.strip()) for part in text.split(",")]
    ranges = [range(int(m[1]), int(m[2] or m[1]) + 1) if m else range(0) for m in parts]
    require(all(ranges), f"--local-devices must number GPUs, as in 0-3 or 0,2; got {text!r}.")
    return [number for numbers in ranges for number in numbers]
