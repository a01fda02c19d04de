"""Timings, estimates and checks as lines of text. Nothing here imports JAX."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sleepjax.benchmark.checks import LayerCheck
    from sleepjax.benchmark.estimates import StepEstimate
    from sleepjax.benchmark.timing import StepTiming

_COLUMNS = {
    "step": "<14",
    "batch": ">6",
    "devices": ">8",
    "compile s": ">10",
    "ms/step": ">10",
    "epochs/s": ">11",
    "GFLOP/s": ">10",
    "of peak": ">8",
    "peak MB": ">9",
}
TIMING_HEAD = "".join(f"{title:{place}}" for title, place in _COLUMNS.items())
CHECK_HEAD = (
    f"{'tuned layer against the reference':<36}{'precision':<10}{'value':>8}{'gradient':>10}"
)


def timing_line(timing: "StepTiming") -> str:
    cells = (
        timing.phase,
        timing.batch_size,
        timing.devices,
        f"{timing.compile_s:.1f}",
        f"{1e3 * timing.step_s:,.2f}",
        f"{timing.epochs_per_s:,.0f}",
        f"{timing.gflop_per_s:,.1f}",
        f"{timing.roof_share:.0%}",
        f"{timing.peak_memory_mb:,.0f}",
    )
    return "".join(f"{cell:{place}}" for cell, place in zip(cells, _COLUMNS.values(), strict=True))


def check_line(check: "LayerCheck") -> str:
    start = f"{check.layer:<36}{check.precision:<10}"
    if check.problem:
        return f"{start}FAILED: {' '.join(check.problem.split())}"
    verdict = "ok" if check.passed else "FAILED"
    return f"{start}{check.value_error:>8.0e}{check.gradient_error:>10.0e}  {verdict}"


def estimate_lines(step: "StepEstimate") -> Iterator[str]:
    devices = f"{step.devices} device{'s' * (step.devices > 1)}"
    if step.models_per_device > 1:
        devices += f", for each of {step.models_per_device} models a device, all in one step"
    yield f"{step.phase}: a batch of {step.batch_size:,} on {devices}"
    yield from (f"  {label:<17}{text}" for label, text in _facts(step))
    width = max((len(part["layer"]) for part in step.dearest), default=0)
    for i, part in enumerate(step.dearest):
        label, where = "" if i else "dearest", f"{part['layer']:<{width}}  {part['direction']:<8}"
        yield f"  {label:<17}{where}{part['estimated_ms']:>8.2f} ms, estimated"
    yield from (f"  {'note':<17}{note}" for note in step.notes)


def _facts(step: "StepEstimate") -> Iterator[tuple[str, str]]:
    memory = f"{step.peak_memory_mb / 1e3:,.2f} of {step.capacity_mb / 1e3:.0f} GB a device"
    yield "memory", f"{memory}, estimated: it {'fits' if step.fits else 'does NOT fit'}"
    how = (
        "by compiling it" if step.largest_batch_compiled else "from this one; --search compiles it"
    )
    yield "largest batch", f"about {step.largest_batch:,}, estimated {how}"
    if step.launches is None or step.pass_s is None:
        return
    yield "launches", f"{step.launches:,} a step, of which {step.collectives:,} are collectives"
    epochs = f"for {step.pass_epochs:,} epochs, estimated"
    if step.estimated_ms is None:
        yield "a step", f"more than {step.floor_ms:,.2f} ms, estimated from the chip's limits alone"
        yield "a pass", f"more than {_duration(step.pass_s)} {epochs}"
    else:
        yield (
            "a step",
            f"{step.estimated_ms:,.2f} ms, estimated: {step.peak_share:.1%} of peak FLOP/s",
        )
        yield "a pass", f"{_duration(step.pass_s)} {epochs}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
