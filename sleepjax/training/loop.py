"""The training loop: it compiles, feeds, logs, validates, stops early and saves any phase."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sleepjax.core.errors import TrainingError, require
from sleepjax.data.batches import Batches
from sleepjax.data.store import Store
from sleepjax.inference.compiler import enable_compilation_cache, predicting_on
from sleepjax.methods.base import Phase, Role
from sleepjax.methods.plan import Plan
from sleepjax.methods.state import Metrics, State
from sleepjax.training import hosts
from sleepjax.training.checkpoints import Checkpoint, Checkpoints
from sleepjax.training.devices import Placement, call, place
from sleepjax.training.feeding import Feed, Layout, read_batches
from sleepjax.training.interrupts import StopRequest
from sleepjax.training.logs import ProgressBar, Record, append_log
from sleepjax.training.runtime import Runtime
from sleepjax.training.streams import add_columns, epochs_per_step, open_streams, total_steps
from sleepjax.training.validation import Criterion, make_criterion

__all__ = ["Job", "Runtime", "fit"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """One model to train: a fold, a seed, or one person's copy.

    Attributes
    ----------
    data : mapping of Role to Store
        The people of each role. A phase whose validation role is absent is not validated.
    state : State
        Where training starts, from :meth:`Plan.start`.
    seed : int
        Seeds the batches, augmentations and dropout.
    folder : Path or None
        Holds the log and checkpoints, from which the job resumes. None saves nothing.
    name : str
        What progress and errors call it.
    log : list of dict
        Filled as the job runs, with ``phase``, ``step``, ``event`` and the metrics.
    on_log : function or None
        Called with each new record of the log, on the first host.
    """

    data: Mapping[Role, Store]
    state: State
    seed: int = 0
    folder: Path | None = None
    name: str = ""
    log: list[Record] = field(default_factory=list)
    on_log: Callable[[Record], object] | None = None


@hosts.failing_together()
def fit(
    plan: Plan, jobs: Sequence[Job], runtime: Runtime | None = None, steps: int | None = None
) -> list[State]:
    """Take each job through the phases of ``plan``, and return their last states on the host.

    Parameters
    ----------
    plan : Plan
        A method joined to a network, from :func:`~sleepjax.methods.make_plan`.
    jobs : sequence of Job
        The models to train. They do not affect each other, and share each compiled step.
    runtime : Runtime, optional
        The devices, and how often to save and log.
    steps : int, optional
        The most steps in each phase.

    Returns
    -------
    list of State
        One for each job. :meth:`Plan.model` takes the model out of it.
    """
    runtime = runtime or Runtime()
    require(steps is None or steps > 0, f"steps must be at least 1, got {steps}.")
    placement, groups = place(runtime, jobs)
    return [s for group in groups for s in fit_group(plan, group, placement, runtime, steps)]


def fit_group(
    plan: Plan, jobs: Sequence[Job], placement: Placement, runtime: Runtime, cap: int | None = None
) -> list[State]:
    """:func:`fit`, for as many jobs as ``placement`` trains at once."""
    enable_compilation_cache()
    with predicting_on(placement.devices), contextlib.ExitStack() as saves:
        trainers = [_Trainer(plan, job, cap) for job in jobs]
        for trainer in trainers:
            saves.callback(trainer.checkpoints.wait)
        for index, phase in enumerate(plan.phases):
            if waiting := [trainer for trainer in trainers if trainer.now.phase == index]:
                _run_phase(phase, waiting, placement, runtime)
    return [trainer.now.state for trainer in trainers]


def _run_phase(
    phase: Phase, trainers: Sequence["_Trainer"], placement: Placement, runtime: Runtime
) -> None:
    """Take the models through one phase.

    They may differ in length, and may have resumed at different steps. One that has ended keeps
    its place on the device until the others have, but its state is no longer read.
    """
    title = " ".join(filter(None, [*(trainer.job.name for trainer in trainers), phase.name]))
    sources = [trainer.begin_phase() for trainer in trainers]
    spans = [range(trainer.now.step, trainer.total) for trainer in trainers]
    running, saved_at = dict(enumerate(trainers)), time.monotonic()
    state = placement.put([trainer.now.state for trainer in trainers])
    profile = runtime.profile and runtime.profile / phase.name
    with (
        ProgressBar(title, max(span.stop for span in spans), runtime.progress) as bar,
        Feed(phase.streams, sources, spans, placement, runtime) as feed,
        StopRequest(any(trainer.job.folder for trainer in trainers)) as stop,
    ):
        run_steps = feed.compile(lambda layout: compile_steps(phase.step, layout, placement), state)
        while running:
            # Step up to the next log or validation, without waiting for the devices on the way.
            wanted = min(trainer.steps_to_pause(runtime.log_every) for trainer in running.values())
            began, results, counts = time.perf_counter(), [], []
            with jax.profiler.trace(profile) if profile else contextlib.nullcontext():
                for own, shared, count in feed.take(wanted):
                    state, result = run_steps(state, own, shared)
                    results.append(result)
                    counts.append(count)
                    if stop.signal and jax.process_count() == 1:
                        break
                metrics = _by_step(placement, results, counts)
            profile, done = None, sum(counts)

            rate = done * epochs_per_step(phase) / (time.perf_counter() - began)
            means = {name: values.mean(1).tolist() for name, values in metrics.items()}
            for i, trainer in running.items():
                values = {name: mean[i] for name, mean in means.items()}
                trainer.advance(metrics["loss"][i], {**values, "epochs_per_s": round(rate, 1)})
                bar.update(trainer.now.step, values["loss"], rate)

            # Validate, end and save. All hosts must decide alike.
            overdue = time.monotonic() - saved_at >= runtime.checkpoint_every_s
            overdue, signal = hosts.gather([overdue, stop.signal]).max(0)
            due = [i for i, t in running.items() if overdue or signal or t.needs_its_state]
            states = placement.get(state) if due else None
            for i in due:
                trainer = running[i]
                trainer.now.state = jax.tree.map(lambda array, i=i: np.array(array[i]), states)
                if trainer.validation_due:
                    trainer.validate()
                if trainer.is_done:
                    running.pop(i).end_phase()
                elif overdue or signal:
                    trainer.save()
            saved_at = time.monotonic() if overdue else saved_at
            if signal:
                for trainer in trainers:
                    trainer.checkpoints.wait()
                hosts.gather(0)
                stop.obey(int(signal))


@lru_cache(64)
def compile_steps(step: Callable[..., Any], layout: Layout, placement: Placement) -> Any:
    """The program of one dispatch: steps ``first`` to ``last`` of a block of batches."""

    def one_step(state: State, i: jax.Array, own: Any, store: Any) -> tuple[State, Metrics]:
        new, metrics = step(state, read_batches(layout, own, store, i))
        # A weakly typed result would not fit the next step.
        new = jax.tree.map(lambda a, old: jax.lax.convert_element_type(a, old.dtype), new, state)
        return new, {name: jnp.float32(value) for name, value in metrics.items()}

    def run_steps(state: State, own: Any, shared: Any) -> tuple[State, Metrics]:
        (store, first, last), size = shared, layout.steps_per_dispatch
        if size == 1:
            state, metrics = one_step(state, first, own, store)
            return state, {name: value[None] for name, value in metrics.items()}

        def body(i: jax.Array, carry: tuple[State, Metrics]) -> tuple[State, Metrics]:
            state, metrics = traced_once(carry[0], i, own, store)
            return state, {name: carry[1][name].at[i - first].set(metrics[name]) for name in names}

        traced_once = jax.jit(one_step)
        names = traced_once.eval_shape(state, first, own, store)[1]
        return jax.lax.fori_loop(first, last, body, (state, {n: jnp.zeros(size) for n in names}))

    return placement.compile(run_steps)


def _by_step(
    placement: Placement, results: Sequence[Metrics], counts: Sequence[int]
) -> dict[str, np.ndarray]:
    """The metrics of some dispatches on the host, each of shape (models, steps)."""
    pairs = list(zip(placement.get(results), counts, strict=True))
    return {name: np.hstack([found[name][:, :n] for found, n in pairs]) for name in results[0]}


class _Trainer:
    """One job's way through the phases, on the host, from its newest checkpoint if it has one.

    ``now.step`` is always current, and ``now.state`` is as the loop last fetched it.
    """

    def __init__(self, plan: Plan, job: Job, cap: int | None) -> None:
        self.plan, self.job = plan, job
        # Opened now, so that a late phase does not refuse its data after hours.
        self._sources = {
            index: open_streams(phase.streams, job.data, (job.seed, index))
            for index, phase in enumerate(plan.phases)
        }
        self._totals = [total_steps(plan.phases[i], own, cap) for i, own in self._sources.items()]
        self.checkpoints = Checkpoints(job.folder, plan, job.log)
        self.now = self.checkpoints.restore(job.state, self._totals)
        if self.now.step and self.is_done:
            self._hand_on()
        self._criterion: Criterion | None = None
        remaining = range(self.now.phase, len(plan.phases))
        self._criteria = {i: make_criterion(plan, plan.phases[i], job.data) for i in remaining}

    @property
    def total(self) -> int:
        return self._totals[self.now.phase]

    @property
    def phase(self) -> Phase:
        return self.plan.phases[self.now.phase]

    def begin_phase(self) -> dict[str, Batches]:
        """Begin the phase, or take it up again, and return its sources of batches."""
        now, phase = self.now, self.phase
        sources = self._sources.pop(now.phase)
        if now.step == 0:
            fresh = self.plan.begin(now.state, now.phase, self.total, self.job.seed)
            now.state = call(phase.init, fresh)
            now.origin = now.state.params, now.state.stats
        total: Any = np.array(self.total, np.int32)  # It has grown if the run is being extended.
        now.state = now.state._replace(total=total)
        params, stats = now.origin or (now.state.params, now.state.stats)
        origin = self.plan.model(now.state._replace(params=params, stats=stats))
        start_validating = self._criteria.pop(now.phase)
        self._criterion = start_validating(origin) if start_validating else None
        return add_columns(sources, phase.streams, origin)

    def steps_to_pause(self, log_every: int) -> int:
        """From here to the next line of the log, the next validation or the end."""
        step, validate_every = self.now.step, self._criterion and self.phase.schedule.validate_every
        return min(self.total - step, *(n - step % n for n in (log_every, validate_every) if n))

    def advance(self, losses: np.ndarray, means: Mapping[str, float]) -> None:
        """Count the steps that had these losses, and log their means."""
        if not math.isfinite(means["loss"]):
            raise self._diverged("loss", self.now.step + 1 + int(np.isfinite(losses).argmin()))
        self.now.step += len(losses)
        self._log("train", means)

    @property
    def validation_due(self) -> bool:
        step, every = self.now.step, self._criterion and self.phase.schedule.validate_every
        return bool(every and (step % every == 0 or step >= self.total))

    @property
    def is_done(self) -> bool:
        """Whether the phase has reached its end, or stops early."""
        patience = self.phase.schedule.patience or math.inf
        return self.now.step >= self.total or self.now.stale >= patience

    @property
    def needs_its_state(self) -> bool:
        return self.validation_due or self.is_done

    def validate(self) -> None:
        assert self._criterion is not None
        self._require_finite()
        now, value = self.now, self._criterion(self.now.state)
        if not math.isfinite(value):
            raise self._diverged("validation loss", now.step)
        self._log("validation", {"criterion": value})
        now.stale += 1
        if value < now.lowest:
            now.lowest, now.stale = value, 0
            now.best = now.state if self.phase.schedule.keep == "best" else None

    def end_phase(self) -> None:
        """Save the phase's last state, from which it can be extended, and go on to the next."""
        self._require_finite()
        self.checkpoints.save(self.now, ends_phase=True)
        self._hand_on()

    def _hand_on(self) -> None:
        """Hand the phase's best state on to the next."""
        self.now.state = self.now.best or self.now.state
        if self.phase.finish:
            self.now.state = call(self.phase.finish, self.now.state)
        self._require_finite()
        self.now = Checkpoint(self.now.state, phase=self.now.phase + 1)

    def save(self) -> None:
        self._require_finite()
        self.checkpoints.save(self.now)

    def _log(self, event: str, values: Mapping[str, float]) -> None:
        record = {"phase": self.phase.name, "step": self.now.step, "event": event, **values}
        self.job.log.append(record)
        if self.job.folder and hosts.is_leader():
            append_log(self.job.folder, record)
        if self.job.on_log and hosts.is_leader():
            self.job.on_log(dict(record))

    def _require_finite(self) -> None:
        arrays = jax.tree.leaves((self.now.state.params, self.now.state.stats))
        if not all(np.isfinite(array).all() for array in arrays):
            raise self._diverged("model", self.now.step)

    def _diverged(self, what: str, step: int) -> TrainingError:
        where = f"{self.job.name}: " if self.job.name else ""
        kept = f" Checkpoints in {self.job.folder} are from before." if self.job.folder else ""
        return TrainingError(
            f"{where}The {what} is not finite at step {step} of phase {self.phase.name}. "
            f"Lower the learning_rate, set clip_norm, or check the signal's unit.{kept}"
        )
