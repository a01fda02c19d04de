"""A run's folder, which the processes of a job array may share."""

import contextlib
import json
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sleepjax.core.config import differences
from sleepjax.core.errors import InputError, require
from sleepjax.core.files import PARTIAL, local_folder, write_json, write_versioned
from sleepjax.training import results
from sleepjax.training.hosts import gather, is_leader
from sleepjax.training.job import CHECKPOINTS
from sleepjax.training.journal import LOG
from sleepjax.training.recipe import with_defaults
from sleepjax.training.results import Run

_LOCKS = ".locks"
_SUMMARY = (results.METRICS, results.REPORT)
# Predictions go first, so that a half-cleared fold never looks finished.
_OF_A_FOLD = (results.PREDICTIONS, CHECKPOINTS, results.MODEL, LOG, results.SUBJECTS)


def saved_config(path: Path | None) -> dict[str, Any] | None:
    """The config of the run in ``path``, if one can be read. A claim says why it cannot."""
    with contextlib.suppress(InputError, OSError):
        return None if path is None else results.read_config(path)
    return None


class RunFolder:
    """Guards the folder of the run that ``config`` describes.

    The locks are the operating system's, so a killed process leaves none behind. On several
    hosts only the leader writes, and the others wait for it.
    """

    def __init__(self, path: Path, config: Mapping[str, Any]) -> None:
        self.path, self.config = local_folder(path), config

    def claim(self, overwrite: bool, fold: int | None) -> None:
        """Start the run, or check that the folder holds this very run.

        ``overwrite`` clears ``fold`` if the folder holds the same run, and otherwise all of it.
        """
        if is_leader():
            self._refuse_foreign(overwrite)
            (self.path / _LOCKS).mkdir(parents=True, exist_ok=True)
            with self._lock("run"):
                self._claim(overwrite, fold)
        gather(0)

    def of_fold(self, index: int) -> Path:
        return results.fold_folder(self.path, self.config, index)

    def is_finished(self, index: int) -> bool:
        return bool(gather((self.of_fold(index) / results.PREDICTIONS).exists())[0])

    @contextlib.contextmanager
    def hold(self, index: int) -> Iterator[None]:
        """Keep other processes off one fold."""
        with self._exclusive(f"fold-{index}") if is_leader() else contextlib.nullcontext():
            if is_leader():
                self.of_fold(index).mkdir(exist_ok=True)
                write_json(
                    self.of_fold(index) / results.SUBJECTS, self.config["splits"][str(index)]
                )
            gather(0)
            yield

    def summarize(self) -> Run:
        """Read the finished folds, this process's or not, and bring the summary up to date."""
        gather(0)
        if not is_leader():
            return Run.open(self.path)
        with self._lock("run"):
            run = Run.open(self.path)
            if not self._is_summarized(run):
                run.write_summary(self.path)
        return run

    def _is_summarized(self, run: Run) -> bool:
        with contextlib.suppress(FileNotFoundError, ValueError):
            written = json.loads((self.path / results.METRICS).read_text(encoding="utf-8"))
            return written == run.metrics and (self.path / results.REPORT).exists()
        return False

    def _refuse_foreign(self, overwrite: bool) -> None:
        require(not self.path.is_file(), f"{self.path} is a file. Give a new or empty folder.")
        found = [p.name for p in self.path.glob("*") if not p.name.endswith(PARTIAL)]
        if not found or _LOCKS in found or self._holds_a_run():
            return
        problem = f"{self.path} is not empty, and is not a sleepjax run"
        require(overwrite, f"{problem}. Give a new folder, or --overwrite to write into it.")
        ours = (*_OF_A_FOLD, *_SUMMARY, results.CONFIG)
        clashes = ", ".join(n for n in sorted(found) if n in ours or n.startswith("fold-"))
        require(not clashes, f"{problem}, and a run would replace its {clashes}. Give a new one.")

    def _holds_a_run(self) -> bool:
        file = self.path / results.CONFIG
        return file.is_file() and b'"sleepjax-run"' in file.read_bytes()

    def _claim(self, overwrite: bool, fold: int | None) -> None:
        if (self.path / results.CONFIG).exists():
            try:
                changes = differences(with_defaults(results.read_config(self.path)), self.config)
            except InputError:
                if not overwrite:
                    raise
                changes = ["config.json"]
            require(
                overwrite or not changes,
                f"{self.path} holds another run: {'; '.join(changes[:4])}"
                f"{'; and more' if changes[4:] else ''}. Give a new folder, or --overwrite.",
            )
            if overwrite:
                self._clear(None if changes else fold)
            if not changes:
                return
        write_versioned(self.path / results.CONFIG, "run", results.RUN_VERSION, self.config)

    def _clear(self, fold: int | None) -> None:
        """Delete what a run writes, and nothing else."""
        pattern = "fold-*" if fold is None else f"fold-{fold}"
        folds = [p for p in self.path.glob(pattern) if p.name[5:].isdigit() and p.is_dir()]
        with contextlib.ExitStack() as locks:
            for lock in (self.path / _LOCKS).glob(pattern):
                locks.enter_context(self._exclusive(lock.name))
            doomed = [folder / name for folder in (self.path, *folds) for name in _OF_A_FOLD]
            for path in [self.path / name for name in _SUMMARY] + doomed:
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)
            for folder in folds:
                with contextlib.suppress(OSError):
                    folder.rmdir()

    def _lock(self, name: str) -> FileLock:
        return FileLock(self.path / _LOCKS / name)

    @contextlib.contextmanager
    def _exclusive(self, name: str) -> Iterator[None]:
        lock = self._lock(name)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"Another process is training {name} of {self.path}. Wait for it, or give this "
                "one another --fold."
            ) from None
        try:
            yield
        finally:
            lock.release()
