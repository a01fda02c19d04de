"""A run's folder, which the processes of a job array may share."""

import contextlib
import dataclasses
import errno
import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import jax

from sleepjax.core.config import differences
from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.files import PARTIAL, local_folder, write_json, write_versioned
from sleepjax.inference.model import TrainedModel
from sleepjax.training import results
from sleepjax.training.checkpoints import CHECKPOINTS
from sleepjax.training.extending import only_lengthens, reopen
from sleepjax.training.hosts import is_leader, on_leader
from sleepjax.training.legacy import with_defaults
from sleepjax.training.logs import read_log
from sleepjax.training.results import Outcome, Run

_LEASE, _LEASE_S = ".lease", 30.0
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP
_LOCKS = ".locks"
_OF_A_FOLD = (*results.RESULTS, CHECKPOINTS)
_LONGER = " To extend it, raise the steps of its schedule with --set: --steps is only a cap."
_EXTENDED = "extended"
"""The key under which ``config.json`` lists each change that extended the run."""


@on_leader
def saved_config(path: Path | None) -> dict[str, Any] | None:
    """The config of the run in ``path``, if one can be read. A claim says why it cannot."""
    with contextlib.suppress(InputError, OSError):
        return None if path is None else results.read_config(path)
    return None


class RunFolder:
    """Guards the folder of the run that ``config`` describes.

    On several hosts, all call each method, and only the first touches the folder.
    """

    def __init__(self, path: Path, config: Mapping[str, Any]) -> None:
        self.path, self.config = local_folder(path), config
        self._before: Path | None = None

    @on_leader
    def claim(self, overwrite: bool, fold: int | None, extend: bool = False) -> str:
        """Start the run, or check that the folder holds this very run.

        ``overwrite`` clears ``fold`` if the folder holds the same run, and otherwise all of it.
        With ``extend`` the run may also be a shorter one, and the result then tells the user so.
        """
        self._refuse_foreign(overwrite)
        (self.path / _LOCKS).mkdir(parents=True, exist_ok=True)
        with self._lock("run", wait=True):
            news = self._extend() if extend and not overwrite and self._holds_a_run() else ""
            self._claim(overwrite, fold)
        return news

    def of_fold(self, index: int) -> Path:
        return results.fold_folder(self.path, self.config, index)

    @on_leader
    def is_finished(self, index: int) -> bool:
        return results.is_finished(self.path, self.config, index)

    @contextlib.contextmanager
    def hold(self, index: int) -> Iterator[None]:
        """Keep other processes off one fold."""
        with self._lock(f"fold-{index}") if is_leader() else contextlib.nullcontext():
            if is_leader():
                self.of_fold(index).mkdir(exist_ok=True)
                people = self.config["splits"].get(str(index)) or self.config["final"]
                write_json(self.of_fold(index) / results.SUBJECTS, people)
            yield

    @on_leader
    def finish(self, index: int, outcome: Outcome) -> None:
        """Save a fold that this process holds."""
        outcome.save(self.of_fold(index))

    @on_leader
    def finish_final(self, model: TrainedModel) -> None:
        """Save the model that follows the folds."""
        (self.path / results.REPORT).unlink(missing_ok=True)  # It will now name this model.
        model.save(self.path / results.MODEL, overwrite=True)

    def summarize(self) -> Run:
        """Read the finished folds, this process's or not, and bring the summary up to date."""
        if is_leader():
            with self._lock("run", wait=True):
                run = Run.open(self.path)
                if not self._is_summarized(run):
                    run.write_summary(self.path)
            self._warn_if_no_longer(run)
        files = self._finished_files() if jax.process_count() > 1 else {}
        if is_leader():
            return run
        with tempfile.TemporaryDirectory() as copy:
            for name, content in files.items():
                Path(copy, name).parent.mkdir(parents=True, exist_ok=True)
                Path(copy, name).write_bytes(content)
            return dataclasses.replace(Run.open(copy), path=self.path)

    @on_leader
    def _finished_files(self) -> dict[str, bytes]:
        """What :meth:`Run.open` reads."""
        paths = [self.path / results.CONFIG, *(self.path / results.MODEL).rglob("*")]
        for folder in map(self.of_fold, range(self.config["folds"] or 1)):
            if (folder / results.PREDICTIONS).exists():
                paths += [folder / name for name in results.RESULTS]
                paths += (folder / results.MODEL).rglob("*")
        return {str(p.relative_to(self.path)): p.read_bytes() for p in paths if p.is_file()}

    def _warn_if_no_longer(self, run: Run) -> None:
        if self._before and all(
            read_log(results.fold_folder(self._before, self.config, i)) == outcome.log
            for i, outcome in run.outcomes.items()
        ):
            warn(
                f"No phase of {self.path} went any further: each had stopped early, or reached "
                "another of its limits. --print-config shows its steps, passes and patience."
            )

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
        ours = (*_OF_A_FOLD, *results.SUMMARY, results.CONFIG)
        clashes = ", ".join(n for n in sorted(found) if n in ours or n.startswith("fold-"))
        require(not clashes, f"{problem}, and a run would replace its {clashes}. Give a new one.")

    def _holds_a_run(self) -> bool:
        file = self.path / results.CONFIG
        return file.is_file() and b'"sleepjax-run"' in file.read_bytes()

    def _saved(self) -> dict[str, Any]:
        saved = with_defaults(results.read_config(self.path))
        return {key: value for key, value in saved.items() if key != _EXTENDED}

    def _extend(self) -> str:
        if not only_lengthens(self._saved(), self.config):
            return ""
        changes = "; ".join(differences(self._saved(), self.config))
        history = [*results.read_config(self.path).get(_EXTENDED, ()), changes]
        with self._holding_folds():
            kept = self._before = reopen(self.path, self.config)
            config = {**self.config, _EXTENDED: history}
            write_versioned(self.path / results.CONFIG, "run", results.RUN_VERSION, config)
        return f"Extending {self.path}: {changes}." + f" Its results so far are in {kept}." * bool(
            kept
        )

    def _claim(self, overwrite: bool, fold: int | None) -> None:
        if (self.path / results.CONFIG).exists():
            try:
                changes = differences(self._saved(), self.config)
            except InputError:
                if not overwrite:
                    raise
                changes = ["config.json"]
            require(
                overwrite or not changes,
                f"{self.path} holds another run: {'; '.join(changes[:4])}"
                f"{'; and more' if changes[4:] else ''}. Give a new folder, or --overwrite."
                + _LONGER
                * any(change.startswith("steps ") for change in changes),
            )
            if overwrite:
                self._clear(None if changes else fold)
            if not changes and not (overwrite and fold is None):
                return
        write_versioned(self.path / results.CONFIG, "run", results.RUN_VERSION, self.config)

    def _clear(self, fold: int | None) -> None:
        """Delete what a run writes, and nothing else."""
        pattern = "fold-*" if fold is None else f"fold-{fold}"
        folds = [p for p in self.path.glob(pattern) if p.name[5:].isdigit() and p.is_dir()]
        with self._holding_folds(fold):
            cleared = [self.path, *folds] if fold is None else folds
            doomed = [folder / name for folder in cleared for name in _OF_A_FOLD]
            for path in [self.path / name for name in results.SUMMARY] + doomed:
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)
            for folder in folds:
                with contextlib.suppress(OSError):
                    folder.rmdir()

    @contextlib.contextmanager
    def _holding_folds(self, fold: int | None = None) -> Iterator[None]:
        """Keep other processes off ``fold``, or off every fold that has been begun."""
        with contextlib.ExitStack() as locks:
            for name in {lock.name.split(".")[0] for lock in (self.path / _LOCKS).glob("fold-*")}:
                if fold is None or name == f"fold-{fold}":
                    locks.enter_context(self._lock(name))
            yield

    @contextlib.contextmanager
    def _lock(self, name: str, wait: bool = False) -> Iterator[None]:
        try:
            lock = _acquire(self.path / _LOCKS / name, wait)
        except filelock.Timeout:
            raise InputError(
                f"Another process is training {name} of {self.path}. Wait for it, or give this "
                "one another --fold."
            ) from None
        with lock:
            yield


def _acquire(path: Path, wait: bool) -> contextlib.AbstractContextManager[Any]:
    """A lock that ends with its process, however that ends.

    Where the file system has no locks, it is a lease that its holder keeps renewing. One that
    is not renewed for ``_LEASE_S`` is taken over.
    """
    try:
        return filelock.FileLock(path, fallback_to_soft=False).acquire(blocking=wait)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    lost = f"The lease on {path} was lost. Make sure that no other process trains this fold."
    lease = filelock.SoftFileLease(
        f"{path}{_LEASE}", lease_duration=_LEASE_S, on_compromise=lambda _: warn(lost)
    )
    return lease.acquire(timeout=-1 if wait else 1.5 * _LEASE_S)
