"""One model on its way through a plan: its place, its best state, its log and its checkpoints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np

from sleepjax.core.errors import TrainingError
from sleepjax.data.batches import Batches
from sleepjax.data.store import Store
from sleepjax.methods.base import Phase, Role
from sleepjax.methods.plan import Plan
from sleepjax.methods.state import State
from sleepjax.training.checkpoints import Checkpoints
from sleepjax.training.feeding import add_columns, needs_model, open_streams, total_steps
from sleepjax.training.hosts import gather, is_leader
from sleepjax.training.journal import Record, append_log, read_log, write_log
from sleepjax.training.placement import call
from sleepjax.training.validation import Criterion, make_criterion

CHECKPOINTS = "checkpoints"


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """One model to train: a fold, a seed, or one person's copy.

    Attributes
    ----------
    data : mapping of Role to Store
        The people of each role. A phase whose validation role is absent is not validated.
    state : State
        Where training starts, from :meth:`Plan.start`.
    folder : Path or None
        Holds the log and checkpoints, from which the job resumes. None saves nothing.
    log : list of dict
        Filled as the job runs.
    """

    data: Mapping[Role, Store]
    state: State
    seed: int = 0
    folder: Path | None = None
    name: str = ""
    log: list[Record] = field(default_factory=list)


class Lane:
    """A job's progress, on the host. It starts from the job's newest checkpoint, if there is one.

    ``state`` is as of the last time that the loop fetched it; ``step`` is always current.
    """

    def __init__(self, plan: Plan, job: Job) -> None:
        self.plan, self.job, self.state = plan, job, job.state
        self.index, self.step, self.total = 0, 0, 0
        self._best: State | None = None
        self._origin: Any = None
        self._lowest, self._stale = math.inf, 0
        self._criterion: Criterion | None = None
        self._checkpoints = Checkpoints(job.folder / CHECKPOINTS) if job.folder else None
        self._resume()

    @property
    def phase(self) -> Phase:
        return self.plan.phases[self.index]

    @property
    def is_done(self) -> bool:
        """Whether the phase has reached its end, or run out of patience."""
        return self.step >= self.total or self._stale >= (self.phase.schedule.patience or math.inf)

    @property
    def validation_due(self) -> bool:
        return self._criterion is not None and self.steps_to_validation(self.step - 1) == 1

    def steps_to_validation(self, step: int) -> int:
        """From ``step`` to the next validation, or else to the end."""
        every = self.phase.schedule.validate_every if self._criterion else None
        return min(self.total - step, every - step % every if every else self.total)

    def enter(self, cap: int | None) -> dict[str, Batches]:
        """Begin the phase, or take it up again, and open its streams."""
        plan, phase, job = self.plan, self.phase, self.job
        sources = open_streams(phase.streams, job.data, (job.seed, self.index), shared=True)
        self.total = total_steps(phase, sources, cap)
        if self.step == 0:
            self.state = call(phase.init, plan.begin(self.state, self.index, self.total, job.seed))
            self._origin = self.state.params, self.state.stats
        params, stats = self._origin or (self.state.params, self.state.stats)
        origin = plan.model(self.state._replace(params=params, stats=stats))
        self._criterion = make_criterion(plan, phase, job.data, origin)
        return add_columns(sources, phase.streams, origin)

    def record(self, event: str, values: Mapping[str, float]) -> None:
        record = {"phase": self.phase.name, "step": self.step, "event": event, **values}
        self.job.log.append(record)
        if self.job.folder and is_leader():
            append_log(self.job.folder, record)

    def validate(self) -> None:
        assert self._criterion is not None
        self._require_finite()
        value = float(gather(self._criterion(self.state))[0])
        if not math.isfinite(value):
            raise self.diverged("validation loss", self.step)
        self.record("validation", {"criterion": value})
        self._stale += 1
        if value < self._lowest:
            self._lowest, self._stale = value, 0
            self._best = self.state if self.phase.schedule.keep == "best" else None

    def leave(self) -> None:
        """End the phase, handing on its best state."""
        self.state = self._best or self.state
        if self.phase.finish:
            self.state = call(self.phase.finish, self.state)
        self._require_finite()
        self.index, self.step = self.index + 1, 0
        self._best, self._origin, self._lowest, self._stale = None, None, math.inf, 0
        self.save()

    def save(self) -> None:
        if self._checkpoints is None:
            return
        self._require_finite()
        origin = self._origin if self.step and _keeps_origin(self.phase) else None
        note = {
            "phase": self.index,
            "step": self.step,
            "lowest": self._lowest if self._lowest < math.inf else None,
            "stale": self._stale,
            "best": self._best is not None,
            "records": len(self.job.log),
        }
        self._checkpoints.save({"state": self.state, "best": self._best, "origin": origin}, note)

    def diverged(self, what: str, step: int) -> TrainingError:
        """The error for a number that is no longer finite."""
        where = f"{self.job.name}: " if self.job.name else ""
        kept = f" Checkpoints in {self.job.folder} are from before." if self.job.folder else ""
        return TrainingError(
            f"{where}The {what} is not finite at step {step} of phase {self.phase.name}. "
            f"Lower the learning_rate, set clip_norm, or check the signal's unit.{kept}"
        )

    def _require_finite(self) -> None:
        arrays = jax.tree.leaves((self.state.params, self.state.stats))
        if not all(np.isfinite(array).all() for array in arrays):
            raise self.diverged("model", self.step)

    def _resume(self) -> None:
        job, records = self.job, 0
        if self._checkpoints is None or job.folder is None:
            return
        if found := self._checkpoints.restore(self._shapes):
            tree, note = found
            self.state, self._best, self._origin = tree["state"], tree["best"], tree["origin"]
            self.index, self.step, self._stale = note["phase"], note["step"], note["stale"]
            self._lowest = math.inf if note["lowest"] is None else note["lowest"]
            records = note["records"]
        job.log[:] = read_log(job.folder)[:records]
        if is_leader():
            job.folder.mkdir(parents=True, exist_ok=True)
            write_log(job.folder, job.log)

    def _shapes(self, note: Mapping[str, Any]) -> Any:
        """The shapes of what :meth:`save` wrote along with ``note``."""
        state, origin = self.job.state, None
        for phase in self.plan.phases[: note["phase"]]:
            state = jax.eval_shape(phase.init, state)
            state = jax.eval_shape(phase.finish, state) if phase.finish else state
        if note["step"]:
            phase = self.plan.phases[note["phase"]]
            state = jax.eval_shape(phase.init, state)
            origin = (state.params, state.stats) if _keeps_origin(phase) else None
        return {"state": state, "best": state if note["best"] else None, "origin": origin}


def _keeps_origin(phase: Phase) -> bool:
    """Whether resuming the phase takes the model that it began with."""
    return needs_model(phase.streams) or needs_model(getattr(phase.validation, "streams", {}))
