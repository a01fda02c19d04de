"""What a step would cost on an accelerator that is not here. This process loads no compiler."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sleepjax.benchmark.choices import choices
from sleepjax.benchmark.results import Results
from sleepjax.benchmark.targets import OFFLINE, TARGETS
from sleepjax.core import InputSpec
from sleepjax.core.config import to_dict
from sleepjax.core.errors import InputError, TrainingError, choose, require, warn
from sleepjax.core.files import local_folder

REPLY = "sleepjax-reply "
"""Begins each line of the compiling process that is meant for this one."""


@dataclass(frozen=True, kw_only=True)
class StepEstimate:
    """One step as XLA compiles it for a target. Nothing here is measured.

    A field is None where the compiler does not say. A TPU's compiler refuses a step that does
    not fit, and then says only how much memory it would take.

    Attributes
    ----------
    method, network, phase : str
        The names of what was compiled.
    precision : {"float32", "bfloat16"}
        The type of the activations; bfloat16 is mixed precision.
    compile_s : float
        Seconds that compiling took on this machine.
    batch_size, devices : int
        Windows in one model's step, and the devices in use.
    models_per_device : int
        With 1, one model's batch is split over the devices. With more, each device trains that
        many, and the memory, launches and times are those of all its models together.
    peak_memory_mb, capacity_mb : float
        Arguments, results and temporaries on one device, and that device's memory.
    fits : bool
        Whether the peak is within the part of the capacity that JAX takes by default.
    largest_batch : int
        The largest ``batch_size`` that is expected to fit; 0 if none is.
    largest_batch_compiled : bool
        Whether that batch was compiled, or only extrapolated from this one's memory.
    launches, collectives : int or None
        Operations a step, and those of them between devices. Each trip of a loop counts.
    estimated_ms : float or None
        On a TPU, the compiler's cycles for each operation, without the host and the links.
    uncosted_ms : float or None
        The part of that for which the compiler gives no cycles, charged by the bytes moved.
    floor_ms : float or None
        On a GPU, whose compiler gives no time: the longest of the arithmetic at peak FLOP/s, of
        moving the arrays that outgrow the cache, and of 2 µs a launch. A real step takes longer.
    peak_share : float or None
        On a TPU, the reference implementation's FLOPs in ``estimated_ms``, over peak FLOP/s.
    pass_epochs, pass_s : int, float or None
        Seconds for a pass over that many epochs, from ``estimated_ms`` or ``floor_ms``.
    dearest : tuple of dict
        On a TPU, the ``layer``, ``direction``, ``launches`` and ``estimated_ms`` of the layers
        that take longest.
    notes : tuple of str
        Where a real device would run something else.
    """

    method: str
    network: str
    phase: str
    precision: str
    batch_size: int
    devices: int
    compile_s: float
    peak_memory_mb: float
    capacity_mb: float
    fits: bool
    largest_batch: int
    largest_batch_compiled: bool = False
    launches: int | None = None
    collectives: int | None = None
    estimated_ms: float | None = None
    uncosted_ms: float | None = None
    floor_ms: float | None = None
    peak_share: float | None = None
    pass_epochs: int
    pass_s: float | None = None
    dearest: tuple[dict[str, Any], ...] = ()
    notes: tuple[str, ...] = ()
    models_per_device: int = 1


def estimate(
    target: str,
    method: str | None = None,
    network: str | None = None,
    preset: str | None = None,
    *,
    spec: InputSpec | None = None,
    config: str | Path | Mapping[str, Any] | None = None,
    precision: str | None = None,
    batch_sizes: Sequence[int] = (),
    phases: Sequence[str] = (),
    epochs: int = 100_000,
    search: bool = False,
    textbook: bool = False,
    hlo: str | Path | None = None,
    models_per_device: int = 1,
) -> Results[StepEstimate]:
    """Compile each distinct step of a method, as the training loop would, for ``target``.

    It needs the ``compilers`` extra, and no device or network. The compiler runs in a process of
    its own, and can take minutes for a step at preset ``paper``.

    Parameters
    ----------
    target : str
        One of :data:`TARGETS`, such as ``"v5e-8"``.
    method, network, preset : str
        Names, as for :func:`benchmark`.
    spec, config, precision, batch_sizes, phases
        As for :func:`benchmark`.
    epochs : int
        The 30-s epochs in the pass whose time is estimated.
    search : bool
        Find the largest batch by compiling up to five more, not by extrapolating.
    textbook : bool
        Compile the layers' reference implementations, to see what the tuning gains.
    hlo : path
        A folder for each optimised program, as ``<phase>.txt``; with several batch sizes, as
        ``<phase>-<batch size>.txt``.
    models_per_device : int
        Above 1, compile the step of that many models side by side on each device.

    Returns
    -------
    Results of StepEstimate
        One for each batch size and phase, compiled as it is asked for.
    """
    chip = choose("target", target, TARGETS).chip
    require(epochs > 0, f"epochs must be at least 1, got {epochs}.")
    require(
        models_per_device > 0, f"models_per_device must be at least 1, got {models_per_device}."
    )
    require(isinstance(method, str | None), "Give the method by name, and its changes in config.")
    chip.require_compiler()
    if hlo is not None:
        hlo = local_folder(hlo).expanduser().absolute()
        hlo.mkdir(parents=True, exist_ok=True)
    steps = choices(config, method=method, network=network, preset=preset) | {"spec": spec}
    steps |= {"precision": precision, "batch_sizes": list(batch_sizes), "phases": list(phases)}
    options = {"epochs": epochs, "search": search, "textbook": textbook, "hlo": hlo and str(hlo)}
    options["models_per_device"] = models_per_device
    estimates = _ask(to_dict({"target": target, "steps": steps, **options}))
    return Results(estimates, f"Estimates for {target}, from its compiler; nothing was run")


def _ask(request: Mapping[str, Any]) -> Generator[StepEstimate, None, None]:
    command = [
        sys.executable,
        "-m",
        "sleepjax.benchmark.compiling",
        json.dumps(request, default=str),
    ]
    environment = {**os.environ, **OFFLINE, "PYTHONPATH": os.pathsep.join(sys.path)}
    environment["JAX_TRACEBACK_FILTERING"] = "off"  # So that the last line names the error.
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=log) as child,
    ):
        try:
            for line in (raw.decode(errors="replace") for raw in child.stdout or ()):
                if line.startswith(REPLY):
                    yield from _heed(**json.loads(line.removeprefix(REPLY)))
            status = child.wait()
        finally:
            child.kill()
        if status:
            log.seek(0)
            said = " ".join(log.read().strip().splitlines()[-1:])[:400]
            raise TrainingError(f"The compiler for {request['target']} ended ({status}): {said}")


def _heed(kind: str, content: Any) -> Iterator[StepEstimate]:
    if kind == "step":
        content |= {name: tuple(content[name]) for name in ("dearest", "notes")}
        yield StepEstimate(**content)
    elif kind == "warning":
        warn(content)
    else:
        raise (InputError if kind == "mistake" else TrainingError)(content)
