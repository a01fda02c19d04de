"""Orbax checkpoints, which the first host writes in the background. Every call to Orbax is here."""

import contextlib
import hashlib
import itertools
import json
import logging
import math
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from sleepjax.core.errors import TrainingError, require, warn
from sleepjax.core.files import write_json
from sleepjax.methods.base import Phase
from sleepjax.methods.plan import Plan
from sleepjax.methods.state import State
from sleepjax.training.hosts import is_leader, on_leader
from sleepjax.training.legacy import current_arrays
from sleepjax.training.logs import LOG, Record, read_log, write_log
from sleepjax.training.streams import needs_model

CHECKPOINTS = "checkpoints"
_KEPT, _UNFINISHED = 2, "*.orbax-checkpoint-tmp*"
_END = "end.json"
"""Marks the checkpoint at which a phase ended. It is kept, so that the phase can be extended."""
_PAUSES_S = 0.5, 2.0, 5.0
"""Between tries at reading a checkpoint."""
_writer = ThreadPoolExecutor(1, "sleepjax-checkpoints")


@dataclass
class Checkpoint:
    """How far one model has come.

    Attributes
    ----------
    phase, step : int
        The number of the phase, and the steps taken in it.
    origin : (params, stats) or None
        The model that the phase began with, from which it computed any columns.
    best, lowest, stale
        For early stopping: the best state, its criterion, and the validations since.
    """

    state: State
    phase: int = 0
    step: int = 0
    origin: Any = None
    best: State | None = None
    lowest: float = math.inf
    stale: int = 0


class Checkpoints:
    """One model's numbered checkpoints, and the ``log`` that goes with them.

    The arrays are saved from the host, so a checkpoint loads on any number of devices. Orbax
    renames a checkpoint into place once it is whole, and a hash shows later damage. With no
    ``folder``, nothing is saved.
    """

    def __init__(self, folder: Path | None, plan: Plan, log: list[Record]) -> None:
        self._folder = folder and folder.absolute() / CHECKPOINTS
        self._plan, self._log = plan, log
        self._saving: Future[None] | None = None

    def save(self, checkpoint: Checkpoint, ends_phase: bool = False) -> None:
        """Start to write a checkpoint, once the one before it is whole."""
        if self._folder is None or not is_leader():
            return
        keeps_origin = checkpoint.step and _keeps_origin(self._plan.phases[checkpoint.phase])
        origin = checkpoint.origin if keeps_origin else None
        arrays = _named({"state": checkpoint.state, "best": checkpoint.best, "origin": origin})
        note = {
            "phase": checkpoint.phase,
            "step": checkpoint.step,
            "lowest": checkpoint.lowest if checkpoint.lowest < math.inf else None,
            "stale": checkpoint.stale,
            "best": checkpoint.best is not None,
            "records": len(self._log),
        }
        self.wait()
        self._saving = _writer.submit(_write, self._folder, arrays, note, ends_phase)

    def wait(self) -> None:
        """Until the last save has ended. If it failed, its error is raised here."""
        saving, self._saving = self._saving, None
        if saving:
            saving.result()

    def restore(self, start: State, totals: Sequence[int] = ()) -> Checkpoint:
        """The newest checkpoint that can be read, or else ``start``. The log is cut back to it.

        ``totals`` has the steps of each phase. One that has grown since it ended is taken up again.
        """
        if self._folder is None:
            return Checkpoint(start)
        patience = [phase.schedule.patience or math.inf for phase in self._plan.phases]
        _rewind(self._folder, list(zip(totals, patience, strict=False)))
        arrays, note, self._log[:] = _resume(self._folder)
        if note is None:
            return Checkpoint(start)
        arrays, shapes = current_arrays(arrays), self._shapes(start, note)
        require(
            {name: a.shape for name, a in _named(shapes).items()}
            == {name: a.shape for name, a in arrays.items()},
            f"The checkpoint in {self._folder} does not fit this method and network. "
            "Start again with --overwrite.",
        )
        tree = jax.tree.map_with_path(
            lambda path, a: arrays[_name(path)] if a.size else np.zeros(a.shape, a.dtype), shapes
        )
        lowest = math.inf if note["lowest"] is None else note["lowest"]
        return Checkpoint(**tree, **{k: note[k] for k in ("phase", "step", "stale")}, lowest=lowest)

    def _shapes(self, state: State, note: Mapping[str, Any]) -> Any:
        """The shapes of what :meth:`save` wrote along with ``note``."""
        origin = None
        for phase in self._plan.phases[: note["phase"]]:
            state = jax.eval_shape(phase.init, state)
            state = jax.eval_shape(phase.finish, state) if phase.finish else state
        if note["step"]:
            phase = self._plan.phases[note["phase"]]
            state = jax.eval_shape(phase.init, state)
            origin = (state.params, state.stats) if _keeps_origin(phase) else None
        return {"state": state, "best": state if note["best"] else None, "origin": origin}


def _keeps_origin(phase: Phase) -> bool:
    """Whether resuming the phase takes the model that it began with."""
    return needs_model(phase.streams) or needs_model(getattr(phase.validation, "streams", {}))


def phase_ends(folder: Path) -> dict[int, dict[str, int]]:
    """By number, the ``phase``, ``step`` and ``stale`` of each checkpoint that ended a phase."""
    ends = {}
    for number in _numbers(folder):
        with contextlib.suppress(OSError, ValueError):
            ends[number] = json.loads((folder / str(number) / _END).read_bytes())
    return ends


@on_leader
def _rewind(folder: Path, limits: Sequence[tuple[int, float]]) -> None:
    """Drop all that followed the end of a phase which now has further to go."""
    for number, end in phase_ends(folder).items() if limits else ():
        steps, patience = limits[end["phase"]]
        if end["step"] < steps and end["stale"] < patience:
            for later in reversed([n for n in _numbers(folder) if n > number]):
                shutil.rmtree(folder / str(later))
            (folder / str(number) / _END).unlink()
            return


def _write(
    folder: Path, arrays: Mapping[str, np.ndarray], note: Mapping[str, Any], ends_phase: bool
) -> None:
    """Add a checkpoint, then drop all but the newest two and those that end a phase."""
    import orbax.checkpoint as ocp

    numbers = _numbers(folder)
    path = folder / str(max(numbers, default=0) + 1)
    content = ocp.args.Composite(
        arrays=ocp.args.PyTreeSave(arrays),
        note=ocp.args.JsonSave({**note, "sha256": _digest(arrays, note)}),
    )
    try:
        with _checkpointer() as checkpointer:
            checkpointer.save(path, content)
        if ends_phase:
            write_json(path / _END, {key: note[key] for key in ("phase", "step", "stale")})
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as ValueError.
        _remove(folder.glob(_UNFINISHED))
        raise TrainingError(
            f"A checkpoint could not be written to {folder}: {str(error)[:200]}. If the disk is "
            "full, free some space. The same command resumes from the last good one."
        ) from error
    _remove(folder / str(n) for n in set(numbers[: 1 - _KEPT]) - set(phase_ends(folder)))


@on_leader
def _resume(folder: Path) -> list[Any]:
    """The arrays, note and log of the newest checkpoint that can be read.

    A newer one is set aside under another name, and never deleted: the fault may be the file
    system's.
    """
    arrays, note = None, None
    for path in (folder / str(number) for number in reversed(_numbers(folder))):
        try:
            arrays, note = _read_patiently(path)
            break
        except Exception as error:  # A fault shows as any error of Orbax, TensorStore or JSON.
            _set_aside(path, str(error))
    _remove(folder.glob(_UNFINISHED))
    log = read_log(folder.parent)[: note["records"] if note else 0]
    folder.parent.mkdir(parents=True, exist_ok=True)
    write_log(folder.parent, log)
    return [arrays, note, log]


def _read_patiently(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    for pause_s in _PAUSES_S:
        with contextlib.suppress(Exception):
            return _read(path)
        time.sleep(pause_s)
    return _read(path)


def _read(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    import orbax.checkpoint as ocp

    wanted = ocp.args.Composite(arrays=ocp.args.PyTreeRestore(), note=ocp.args.JsonRestore())
    with _checkpointer() as checkpointer:
        content = checkpointer.restore(path, wanted)
    arrays, note = {name: np.asarray(a) for name, a in content.arrays.items()}, dict(content.note)
    if note.pop("sha256") != _digest(arrays, note):
        raise ValueError("its contents have changed")
    return arrays, note


def _set_aside(path: Path, problem: str) -> None:
    names = (f"{path.name}.unreadable{f'-{n}' * (n > 1)}" for n in itertools.count(1))
    kept = next(aside for aside in map(path.with_name, names) if not aside.exists())
    path.rename(kept)
    with contextlib.suppress(FileNotFoundError):  # Going back cuts the log short.
        shutil.copyfile(path.parents[1] / LOG, kept / LOG)
    warn(
        f"{path} is damaged, or could not be read in {len(_PAUSES_S) + 1} tries "
        f"({problem[:120]}). It is kept as {kept.name}, and training goes back to the state "
        "before it."
    )


@contextlib.contextmanager
def _checkpointer() -> Iterator[Any]:
    """One that waits for no other host, since none of them sees the folder."""
    import orbax.checkpoint as ocp

    def silence(_: logging.LogRecord) -> bool:  # What matters comes as an exception.
        return False

    alone = ocp.options.MultiprocessingOptions(active_processes={0})
    handlers = ocp.handlers.DefaultCheckpointHandlerRegistry()
    tree = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    text = ocp.JsonCheckpointHandler(multiprocessing_options=alone)
    for kind in (ocp.args.PyTreeSave, ocp.args.PyTreeRestore):
        handlers.add("arrays", kind, tree)
    for kind in (ocp.args.JsonSave, ocp.args.JsonRestore):
        handlers.add("note", kind, text)
    logging.getLogger("absl").addFilter(silence)
    try:
        handler = ocp.CompositeCheckpointHandler(
            composite_options=ocp.CompositeOptions(multiprocessing_options=alone),
            handler_registry=handlers,
        )
        with ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer:
            yield checkpointer
    finally:
        logging.getLogger("absl").removeFilter(silence)


def _numbers(folder: Path) -> list[int]:
    try:  # Not glob, which takes a folder that it cannot list for an empty one.
        return sorted(int(path.name) for path in folder.iterdir() if path.name.isdigit())
    except FileNotFoundError:
        return []


def _remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        shutil.rmtree(path, ignore_errors=True)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".").replace("/", ".")


def _named(tree: Any) -> dict[str, Any]:
    """The leaves by name, less the empty ones, which Orbax refuses."""
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(tree) if leaf.size}


def _digest(arrays: Mapping[str, np.ndarray], note: Mapping[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(note, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()
