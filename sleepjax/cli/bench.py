"""``sleepjax bench``: time the steps here, check the layers, or compile for an accelerator."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import Annotated, Any, Literal

import tyro

from sleepjax.benchmark import text

_OF_A_RUN = ("folds", "validation", "split", "steps", "seed", "domain")


def bench(
    *,
    method: str | None = None,
    network: str | None = None,
    preset: str | None = None,
    precision: Literal["float32", "bfloat16"] | None = None,
    batch_size: tuple[int, ...] = (),
    phase: tuple[str, ...] = (),
    scaling: bool = False,
    config: Path | None = None,
    set: tuple[str, ...] = (),
    print_config: bool = False,
    seconds: float = 1.0,
    check: bool = False,
    target: Annotated[str | None, tyro.conf.arg(name="for", metavar="TARGET")] = None,
    hlo: Path | None = None,
    epochs: int | None = None,
    search: bool = False,
    models_per_device: int = 1,
    json: bool = False,
) -> None:
    """Time each compiled step of a method, on one channel of noise at 100 Hz.

    Parameters
    ----------
    method
        See sleepjax list. By default msms.
    network
        See sleepjax list. By default sleepyco.
    preset
        small, the default, or paper.
    precision
        bfloat16 is mixed precision, for a GPU or TPU. By default the config's, or float32.
    batch_size
        Use this batch size in every phase. Give it several times for a sweep.
    phase
        Only the phase of this name. It may be given several times.
    scaling
        Time on 1, 2, 4... devices, and not only on all.
    config
        A TOML file of changes to the preset, as for sleepjax train.
    set
        One such change, as in method.schedule.batch_size=64. It may be given several times.
    print_config
        Print every option with its value, as TOML that --config reads, and compile nothing.
    seconds
        Least time to spend on each step.
    check
        First compare each tuned layer with its reference implementation, for a bug report.
    target
        Run nothing, but compile for v5e-1, v5e-8, v6e-8, a100-1, a100-8 or h100-8, and estimate
        memory and time. It needs the compilers extra.
    hlo
        With --for: write each optimised program into this folder, as <phase>.txt.
    epochs
        With --for: estimate a pass over this many epochs, and not 100,000.
    search
        With --for: find the largest batch by compiling several, not by extrapolating.
    models_per_device
        With --for: compile the step of this many folds, seeds or people on each device.
    json
        Print JSON.
    """
    from sleepjax.benchmark.choices import choices
    from sleepjax.cli.effects import replaced_by, require_effect
    from sleepjax.cli.settings import with_settings
    from sleepjax.core.errors import require

    idle = dict.fromkeys(_OF_A_RUN, "bench compiles one step on noise, and trains no run")
    idle["network.precision"] = replaced_by("--precision", precision)
    idle["method.*.batch_size"] = replaced_by("--batch-size", batch_size)
    require_effect(set, idle)
    options = choices(with_settings(config, set), method=method, network=network, preset=preset)
    options |= {"precision": precision, "batch_sizes": batch_size, "phases": phase}
    if print_config:
        require(len(batch_size) < 2, "A config holds one batch size. Give --batch-size once.")
        _print_config(options)
    elif target is None:
        require(
            hlo is epochs is None and not search and models_per_device == 1,
            "--hlo, --epochs, --search and --models-per-device need --for TARGET.",
        )
        _measure(options | {"seconds": seconds}, scaling, check, json)
    else:
        require(
            not (check or scaling), "--check and --scaling run on this machine. Leave out --for."
        )
        length = {} if epochs is None else {"epochs": epochs}
        own = {"hlo": hlo, "search": search, "models_per_device": models_per_device}
        _estimate(target, options | length | own, json)


def _print_config(options: dict[str, Any]) -> None:
    from sleepjax.benchmark.steps import chosen_steps, resolved
    from sleepjax.core.config import to_toml

    plan, _ = next(chosen_steps(spec=None, **options))
    print(to_toml(resolved(plan, options["preset"])), end="")


def _measure(options: dict[str, Any], scaling: bool, check: bool, json: bool) -> None:
    from sleepjax.benchmark.checks import check_layers
    from sleepjax.benchmark.steps import chosen_steps
    from sleepjax.benchmark.timing import benchmark, measure_roof
    from sleepjax.core.errors import TrainingError
    from sleepjax.training.devices import find_machine
    from sleepjax.training.runtime import Runtime

    plan, _ = next(chosen_steps(spec=None, **{k: v for k, v in options.items() if k != "seconds"}))
    machine, precision = find_machine(Runtime()), plan.architecture.config.precision
    count, say = machine.devices, _printer(json)
    say(machine.describe(precision))
    checks = []
    if check:
        say(f"\n{text.CHECK_HEAD}")
        checks = _each(check_layers(precision), lambda found: say(text.check_line(found)))
        say("")
    peak = measure_roof(count, precision)
    say(f"{_title(options)}; large products here peak at {peak:,.0f} GFLOP/s\n{text.TIMING_HEAD}")
    counts = sorted({count, *(2**i for i in range(count.bit_length()) if scaling)})
    steps = _each(benchmark(devices=counts, **options), lambda step: say(text.timing_line(step)))
    if json:
        head = {**machine.to_dict(), "precision": precision, "roof_gflop_per_s": peak}
        found = {
            "preset": options["preset"],
            "steps": steps,
            **({"checks": checks} if check else {}),
        }
        print(dumps(head | found, indent=1))
    if failed := ", ".join(each["layer"] for each in checks if not each["passed"]):
        raise TrainingError(
            f"On this device, these differ from their reference: {failed}. Please report it."
        )


def _estimate(target: str, options: dict[str, Any], json: bool) -> None:
    from sleepjax.benchmark.estimates import StepEstimate, estimate
    from sleepjax.benchmark.targets import TARGETS
    from sleepjax.core.machine import Machine

    found, say = estimate(target, **options), _printer(json)
    (chip, count), told = TARGETS[target], set()
    machine = Machine(chip.platform, chip.name, count)
    say(f"Compiling {_title(options)} for {target}. Nothing is run: every figure is an estimate.")

    def show(step: StepEstimate) -> None:
        if step.precision not in told:
            say(machine.describe(step.precision))
            told.add(step.precision)
        say("\n".join(["", *text.estimate_lines(step)]))

    steps = _each(found, show)
    say("\nTimes leave out the host, the links between chips, validation and compiling.")
    if json:
        head = {"target": target, "estimate": True, **machine.to_dict()}
        head["precision"] = steps[0]["precision"]
        print(dumps({**head, "preset": options["preset"], "steps": steps}, indent=1))


def _title(options: dict[str, Any]) -> str:
    return "{method} on {network} ({preset})".format(**options)


def _printer(silent: bool) -> Callable[[str], None]:
    return lambda line: None if silent else print(line, flush=True)


def _each(results: Iterable[Any], show: Callable[[Any], None]) -> list[dict[str, Any]]:
    """Show each result as it comes, and return them all as plain data."""
    return [show(result) or asdict(result) for result in results]  # type: ignore[func-returns-value]
