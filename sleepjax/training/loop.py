"""The one loop. It compiles, feeds, validates, stops early, logs, saves and resumes any phase."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from sleepjax.core.errors import require
from sleepjax.data.batches import pipeline
from sleepjax.inference.compiler import enable_compilation_cache
from sleepjax.methods.base import Phase
from sleepjax.methods.plan import Plan
from sleepjax.methods.state import Metrics, State
from sleepjax.training.feeding import epochs_per_step
from sleepjax.training.hosts import gather, is_leader
from sleepjax.training.interrupts import StopRequest
from sleepjax.training.job import Job, Lane
from sleepjax.training.placement import (
    Placement,
    Sharded,
    SideBySide,
    chosen_devices,
    models_at_once,
)
from sleepjax.training.progress import PhaseProgress
from sleepjax.training.runtime import Runtime

__all__ = ["Job", "Runtime", "fit"]


def fit(
    plan: Plan, jobs: Sequence[Job], runtime: Runtime | None = None, steps: int | None = None
) -> list[State]:
    """Take each job through the phases of ``plan``, and return their last states on the host.

    Jobs do not affect each other, and share each compiled step. ``steps`` caps every phase.
    """
    runtime = runtime or Runtime()
    require(steps is None or steps > 0, f"steps must be at least 1, got {steps}.")
    enable_compilation_cache()
    width, devices, states = models_at_once(runtime, len(jobs)), chosen_devices(runtime), []
    for first in range(0, len(jobs), width):
        lanes = [Lane(plan, job) for job in jobs[first : first + width]]
        for index, phase in enumerate(plan.phases):
            if waiting := [lane for lane in lanes if lane.index == index]:
                placement = (
                    SideBySide(devices)
                    if width > 1
                    else Sharded.for_streams(devices, phase.streams)
                )
                _PhaseRun(phase, waiting, placement, runtime, steps).run()
        states += [lane.state for lane in lanes]
    return states


class _PhaseRun:
    """One phase of the lanes that run at once.

    Lanes may differ in length, and may have resumed at different steps. One that has ended keeps
    its device busy until the others have, but its state is no longer read.
    """

    def __init__(
        self,
        phase: Phase,
        lanes: Sequence[Lane],
        placement: Placement,
        runtime: Runtime,
        cap: int | None,
    ) -> None:
        self.phase, self.placement, self.runtime = phase, placement, runtime
        sources = [lane.enter(cap) for lane in lanes]
        longest = max(lane.total - lane.step for lane in lanes)
        self.feeds = [
            pipeline(source, lane.step, lane.step + longest)
            for source, lane in zip(sources, lanes, strict=True)
        ]
        self.live = dict(enumerate(lanes))
        self.state = placement.put_states([lane.state for lane in lanes])
        self.step = placement.compile(phase.step)
        self.saved_at, self.stretches = time.monotonic(), 0

    def run(self) -> None:
        lanes = list(self.live.values())
        title = " ".join(filter(None, [*(lane.job.name for lane in lanes), self.phase.name]))
        show = self.runtime.progress and is_leader()
        with (
            PhaseProgress(title, max(lane.total for lane in lanes), show) as progress,
            StopRequest(any(lane.job.folder for lane in lanes)) as stop,
            contextlib.ExitStack() as feeds,
        ):
            for feed in self.feeds:
                feeds.enter_context(contextlib.closing(feed))
            while self.live:
                metrics, rate = self._stretch(stop)
                for i, lane in self.live.items():
                    progress.update(lane.step + len(metrics[i]), _log(lane, metrics[i], rate))
                self._between_stretches(stop)

    def _stretch(self, stop: StopRequest) -> tuple[list[Any], float]:
        """Step up to the next log or validation, without waiting for the devices on the way."""
        every = self.runtime.log_every
        count = min(
            min(every - lane.step % every, lane.steps_to_validation(lane.step))
            for lane in self.live.values()
        )
        metrics, began = [], time.perf_counter()
        if self.stretches == 0:  # This step compiles, so the clock starts again after it.
            metrics.append(jax.block_until_ready(self._advance()))
            began = time.perf_counter() if count > 1 else began
        untimed, alone = len(metrics), jax.process_count() == 1
        with self._profiler():
            while len(metrics) < count and not (stop.signal and alone and metrics):
                metrics.append(self._advance())
            fetched = self.placement.get(metrics)
        self.stretches += 1
        timed = max(len(metrics) - untimed, 1)
        return fetched, timed * epochs_per_step(self.phase) / (time.perf_counter() - began)

    def _advance(self) -> Metrics:
        batches = self.placement.put_batches([next(feed) for feed in self.feeds])
        self.state, metrics = self.step(self.state, batches)
        return metrics

    def _between_stretches(self, stop: StopRequest) -> None:
        """Validate, end lanes and save. All processes must decide alike."""
        overdue = time.monotonic() - self.saved_at >= self.runtime.checkpoint_every_s
        overdue, asked = gather([overdue, stop.signal]).max(0)
        save, lanes = overdue or asked, self.live.values()
        if not (save or any(lane.validation_due or lane.is_done for lane in lanes)):
            return
        states = self.placement.get(self.state)
        for i, lane in list(self.live.items()):
            lane.state = states[i]
            if lane.validation_due:
                lane.validate()
            if lane.is_done:
                self.live.pop(i).leave()
            elif save:
                lane.save()
        if save:
            self.saved_at = time.monotonic()
        if asked:
            stop.signal = int(asked)
            stop.check()

    @contextlib.contextmanager
    def _profiler(self) -> Iterator[None]:
        folder = self.runtime.profile if self.stretches == 0 else None
        with jax.profiler.trace(folder / self.phase.name) if folder else contextlib.nullcontext():
            yield


def _log(lane: Lane, metrics: Sequence[Mapping[str, Any]], rate: float) -> dict[str, float]:
    """Count these steps, and log their mean."""
    finite = np.isfinite([step["loss"] for step in metrics])
    if not finite.all():
        raise lane.diverged("loss", lane.step + 1 + int(finite.argmin()))
    lane.step += len(metrics)
    values = {name: float(np.mean([step[name] for step in metrics])) for name in metrics[0]}
    values["epochs_per_s"] = round(rate, 1)
    lane.record("train", values)
    return values
