"""Orbax checkpoints. Every call to Orbax is here."""

import contextlib
import hashlib
import itertools
import json
import logging
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from sleepjax.core.errors import TrainingError, require, warn
from sleepjax.training.hosts import gather, is_leader
from sleepjax.training.journal import LOG

_KEPT = 2
_PAUSES_S = 0.0, 0.5, 2.0, 5.0
"""Before each try at reading a checkpoint."""


class Checkpoints:
    """A folder of numbered checkpoints, each a pytree of arrays and a JSON note.

    The arrays are saved from the host, so a checkpoint loads on any number of devices. Orbax
    renames a checkpoint into place once it is whole, and a hash shows later damage.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()

    def save(self, tree: Any, note: Mapping[str, Any]) -> None:
        """Add a checkpoint, then drop all but the newest two."""
        import orbax.checkpoint as ocp

        arrays, numbers = _named(tree), self._numbers()
        gather(0)  # Every process must have counted before any of them writes.
        content = ocp.args.Composite(
            arrays=ocp.args.PyTreeSave(arrays),
            note=ocp.args.JsonSave({**note, "sha256": _digest(arrays, note)}),
        )
        try:
            with _checkpointer() as checkpointer:
                checkpointer.save(self._folder / str(max(numbers, default=0) + 1), content)
        except (OSError, ValueError) as error:  # TensorStore reports a full disk as ValueError.
            self._remove(self._folder.glob("*.orbax-checkpoint-tmp*"))
            raise TrainingError(
                f"A checkpoint could not be written to {self._folder}: {str(error)[:200]}. If the "
                "disk is full, free some space. The same command resumes from the last good one."
            ) from error
        self._remove(self._folder / str(number) for number in numbers[: 1 - _KEPT])

    def restore(self, like: Callable[[Mapping[str, Any]], Any]) -> tuple[Any, Any] | None:
        """The newest ``(tree, note)`` that can be read, if any. ``like(note)`` gives its shapes.

        A newer one that cannot be read is set aside under another name, and never deleted: the
        fault may be the file system's.
        """
        found = None
        for path in (self._folder / str(number) for number in reversed(self._numbers())):
            found, problem = _read_patiently(path)
            if found:
                break
            self._set_aside(path, problem)
        gather(0)
        self._remove(self._folder.glob("*.orbax-checkpoint-tmp*"))
        gather(0)
        return found and (self._fill(like(found[1]), found[0]), found[1])

    def _set_aside(self, path: Path, problem: str) -> None:
        if not is_leader():
            return
        names = (f"{path.name}.unreadable{f'-{n}' * (n > 1)}" for n in itertools.count(1))
        kept = next(aside for aside in map(path.with_name, names) if not aside.exists())
        path.rename(kept)
        with contextlib.suppress(FileNotFoundError):  # Going back cuts the log short.
            shutil.copyfile(self._folder.parent / LOG, kept / LOG)
        warn(
            f"{path} is damaged, or could not be read in {len(_PAUSES_S)} tries ({problem[:120]}). "
            f"It is kept as {kept.name}, and training goes back to the state before it."
        )

    def _fill(self, shapes: Any, arrays: Mapping[str, np.ndarray]) -> Any:
        require(
            {name: a.shape for name, a in _named(shapes).items()}
            == {name: a.shape for name, a in arrays.items()},
            f"The checkpoint in {self._folder} does not fit this method and network. "
            "Start again with --overwrite.",
        )
        return jax.tree.map_with_path(
            lambda path, a: arrays[_name(path)] if a.size else np.zeros(a.shape, a.dtype), shapes
        )

    def _numbers(self) -> list[int]:
        try:  # Not glob, which takes a folder that it cannot list for an empty one.
            return sorted(int(path.name) for path in self._folder.iterdir() if path.name.isdigit())
        except FileNotFoundError:
            return []

    @staticmethod
    def _remove(paths: Any) -> None:
        for path in list(paths) if is_leader() else ():
            shutil.rmtree(path, ignore_errors=True)


def _read_patiently(path: Path) -> tuple[Any, str]:
    """What :func:`_read` gives once every process has read it; or else None, and the reason."""
    problem = "another host could not read it"
    for pause_s in _PAUSES_S:
        time.sleep(pause_s)
        try:
            found = _read(path)
        except Exception as error:  # A fault shows as any error of Orbax, TensorStore or JSON.
            found, problem = None, str(error)
        if gather(found is not None).all():
            return found, ""
    return None, problem


def _read(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    import orbax.checkpoint as ocp

    wanted = ocp.args.Composite(arrays=ocp.args.PyTreeRestore(), note=ocp.args.JsonRestore())
    with _checkpointer() as checkpointer:
        content = checkpointer.restore(path, wanted)
    arrays, note = {name: np.asarray(a) for name, a in content.arrays.items()}, dict(content.note)
    if note.pop("sha256") != _digest(arrays, note):
        raise ValueError("its contents have changed")
    return arrays, note


@contextlib.contextmanager
def _checkpointer() -> Iterator[Any]:
    import orbax.checkpoint as ocp

    logger = logging.getLogger("absl")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # What matters comes as an exception.
    try:
        with ocp.Checkpointer(ocp.CompositeCheckpointHandler()) as checkpointer:
            yield checkpointer
    finally:
        logger.setLevel(level)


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
