"""Writing a store one night at a time."""

import hashlib
import json
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import UNSCORED, InputError, InputSpec
from sleepjax.core.config import to_dict
from sleepjax.core.errors import require
from sleepjax.core.files import PARTIAL, is_empty, local_folder, read_versioned, write_versioned
from sleepjax.data.store import INDEX, STORE_VERSION, Night, Store

_JOURNAL = "nights.jsonl"


@dataclass(frozen=True, kw_only=True, eq=False)
class NightArrays:
    """One night's rows, for :func:`write_store`. They are stored as they are.

    Attributes
    ----------
    name, subject : str
        The night's unique name, and whose it is.
    x : ndarray, shape (n_epochs, *spec.shape)
        Waveforms or feature vectors, all finite.
    y : ndarray, shape (n_epochs,), optional
        Indices of classes, -1 where unscored. By default all are unscored.
    flags : ndarray, shape (n_epochs,), optional
        :class:`~sleepjax.core.Flag` bits. By default no epoch has an artefact.
    epoch_index : ndarray, shape (n_epochs,), optional
        Each epoch's place in its recording. By default there is no gap.
    annotations : mapping of str to ndarray, shape (n_epochs, ...)
        Further ground truth, such as ``soft`` labels. Every night must have the same.
    notes : tuple of str
        What was chosen or assumed, for people to read.
    """

    name: str
    subject: str
    x: np.ndarray
    y: np.ndarray | None = None
    flags: np.ndarray | None = None
    epoch_index: np.ndarray | None = None
    annotations: Mapping[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def columns(self) -> dict[str, np.ndarray]:
        """Every array in its stored type, with defaults for those not given."""
        n = len(self.x)
        index = np.arange(n) if self.epoch_index is None else self.epoch_index
        return {
            "x": np.asarray(self.x, "<f4"),
            "y": np.asarray(np.full(n, UNSCORED) if self.y is None else self.y, "i1"),
            "flags": np.asarray(np.zeros(n) if self.flags is None else self.flags, "u1"),
            "epoch_index": np.asarray(index, "<i4"),
            **{name: np.asarray(array, "<f4") for name, array in self.annotations.items()},
        }


class StoreWriter:
    """Appends nights to a work folder inside ``out``, and turns that into a store at the end.

    A journal names each night once its rows are on disk, so that a killed run can go on. A store
    that is already in ``out`` stays whole until :meth:`finish`. Use it as a context manager.

    Attributes
    ----------
    entries : list of dict
        For each night written: its ``name``, ``subject``, ``notes`` and ``n_rows``, the ``arrays``
        and ``spec`` that it has, and the ``origin`` that the caller gave.
    """

    def __init__(self, out: str | Path) -> None:
        self.folder = local_folder(out).expanduser()
        self.work = self.folder / f".store{PARTIAL}"
        self.entries: list[dict[str, Any]] = []
        self._names: set[str] = set()

    def __enter__(self) -> "StoreWriter":
        import filelock

        require(
            is_empty(self.folder) or self.work.is_dir() or self.existing() is not None,
            f"{self.folder} holds other files and is not a store. Give a new or empty folder.",
        )
        self._created = not self.folder.exists()
        self._lock = filelock.FileLock(self.work / "lock", blocking=False)
        try:
            self.work.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout as error:
            raise InputError(f"Another run is writing {self.folder}. Wait for it.") from error
        except OSError as error:
            raise InputError(
                f"{self.folder} cannot be written: {error.strerror}. Give another folder."
            ) from error
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()
        journal = self.work / _JOURNAL
        if not (journal.exists() and journal.stat().st_size):
            shutil.rmtree(self.work, ignore_errors=True)
            if self._created and not any(self.folder.iterdir()):
                self.folder.rmdir()

    def existing(self) -> dict[str, Any] | None:
        """The index of the store that is already in the folder, if there is one."""
        if not (self.folder / INDEX).exists():
            return None
        return read_versioned(self.folder / INDEX, "store", STORE_VERSION)

    def resume(self, is_current: Callable[[Any], bool]) -> None:
        """Keep the nights of an earlier run, up to the first whose origin is not current."""
        journal = self.work / _JOURNAL
        lines = journal.read_bytes().splitlines(keepends=True) if journal.exists() else []
        sizes: Counter[Path] = Counter()
        for line in lines:
            try:
                entry = json.loads(line)
            except ValueError:  # the kill came in the middle of this line
                break
            grown = sizes + Counter({self._file(k): n for k, n in entry["bytes"].items()})
            on_disk = all(file.exists() and file.stat().st_size >= n for file, n in grown.items())
            if not (line.endswith(b"\n") and on_disk and is_current(entry["origin"])):
                break
            sizes = grown
            self.entries.append(entry)
            self._names.add(entry["name"])
        if lines:
            os.truncate(journal, sum(map(len, lines[: len(self.entries)])))
        for file, size in sizes.items():
            os.truncate(file, size)

    def append(self, night: NightArrays, spec: InputSpec, origin: Any = None) -> None:
        """Write one night. One that does not fit is refused before anything is written."""
        columns = night.columns()
        _check(night, columns, spec)
        arrays = to_dict(
            {k: {"dtype": v.dtype.str, "shape": v.shape[1:]} for k, v in columns.items()}
        )
        require(
            not self.entries or arrays == self.entries[0]["arrays"],
            f"{night.name} does not have the arrays of the nights before it.",
        )
        require(night.name not in self._names, f"Two nights have the same name, {night.name!r}.")
        mode = "ab" if self.entries else "wb"
        if not self.entries:
            (self.work / _JOURNAL).unlink(missing_ok=True)
        for name, array in columns.items():
            with self._file(name).open(mode) as file:
                file.write(np.ascontiguousarray(array).data)
        entry = {
            "name": night.name,
            "subject": night.subject,
            "notes": night.notes,
            "n_rows": len(night.x),
            "bytes": {name: array.nbytes for name, array in columns.items()},
            "digest": _digest(columns),
            "arrays": arrays,
            "spec": to_dict(spec),
            "origin": origin,
        }
        with (self.work / _JOURNAL).open("a", encoding="utf-8") as journal:
            journal.write(json.dumps(entry) + "\n")
        self.entries.append(entry)
        self._names.add(night.name)

    def index(self, **description: Any) -> dict[str, Any]:
        """What the store's index would say of the nights so far, with ``description`` added."""
        nights, digest = _catalog(self.entries)
        first = self.entries[0]
        about = {"digest": digest, "arrays": first["arrays"], "nights": nights}
        return dict(to_dict({"spec": first["spec"], **description, **about}))

    def discard(self) -> None:
        """Forget the nights so far, so that nothing of them is left in the folder."""
        (self.work / _JOURNAL).unlink(missing_ok=True)

    def finish(self, **description: Any) -> Store:
        """Move the arrays into place and write the index, with ``description`` added to it."""
        require(self.entries, f"There is no night to write to {self.folder}.")
        index = self.index(**description)
        replaced = (self.existing() or {}).get("arrays", ())
        (self.folder / INDEX).unlink(missing_ok=True)
        for name in filter(str.isidentifier, replaced):
            (self.folder / f"{name}.bin").unlink(missing_ok=True)
        for name in index["arrays"]:
            with self._file(name).open("rb+") as file:
                os.fsync(file.fileno())
            self._file(name).replace(self.folder / f"{name}.bin")
        write_versioned(self.folder / INDEX, "store", STORE_VERSION, index)
        (self.work / _JOURNAL).unlink()
        return Store.open(self.folder)

    def _file(self, array: str) -> Path:
        return self.work / f"{array}.bin"


def write_store(
    out: str | Path,
    nights: Iterable[NightArrays],
    spec: InputSpec,
    *,
    preprocessing: Mapping[str, Any] | None = None,
    simulated: bool = False,
) -> Store:
    """Write ``nights`` to the new or empty folder ``out``, holding one in memory at a time.

    The index is written last, so an interrupted write never looks like a store.
    :meth:`Store.from_arrays` also preprocesses and checks for artefacts; this does neither.

    Parameters
    ----------
    out : path
        A new or empty folder.
    nights : iterable of NightArrays
        The rows of each night; a generator will do.
    spec : InputSpec
        What every row holds, and the names of the classes.
    preprocessing : mapping, optional
        The fields of the :class:`Preprocess` that made ``x``, so that a model trained on the
        store treats a recording alike.
    simulated : bool
        Whether the signals are simulated, which reports then say.

    Returns
    -------
    Store
        Memory-mapped from ``out``.
    """
    with StoreWriter(out) as writer:
        require(writer.existing() is None, f"{out} already holds a store. Give a new folder.")
        for night in nights:
            writer.append(night, spec)
        return writer.finish(preprocessing=preprocessing or {}, simulated=simulated)


def hold_store(nights: Iterable[NightArrays], spec: InputSpec, **fields: Any) -> Store:
    """The store that :func:`write_store` would write, digest and all, but in memory."""
    entries, parts = [], defaultdict(list)
    for night in nights:
        columns = night.columns()
        _check(night, columns, spec)
        about = {"name": night.name, "subject": night.subject, "notes": night.notes}
        entries.append({**about, "n_rows": len(night.x), "digest": _digest(columns)})
        for name, array in columns.items():
            parts[name].append(array)
    arrays = {name: np.concatenate(each) for name, each in parts.items()}
    for array in arrays.values():
        array.flags.writeable = False  # The digest must stay true.
    listed, digest = _catalog(entries)
    own: dict[str, Any] = {name: arrays.pop(name) for name in ("x", "y", "flags", "epoch_index")}
    return Store(spec=spec, nights=listed, digest=digest, annotations=arrays, **own, **fields)


def _digest(columns: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in columns.values():
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _catalog(entries: Sequence[Mapping[str, Any]]) -> tuple[tuple[Night, ...], str]:
    """Where the rows of each night are, and a hash of them all."""
    stops = np.cumsum([entry["n_rows"] for entry in entries]).tolist()
    nights = tuple(
        Night(name=e["name"], subject=e["subject"], start=start, stop=stop, notes=e["notes"])
        for e, start, stop in zip(entries, [0, *stops], stops, strict=False)
    )
    return nights, hashlib.sha256("".join(e["digest"] for e in entries).encode()).hexdigest()


def _check(night: NightArrays, columns: Mapping[str, np.ndarray], spec: InputSpec) -> None:
    x = columns["x"]
    require(
        len(x) and x.shape[1:] == spec.shape,
        f"{night.name}: x must hold epochs of shape {spec.shape}, got {x.shape}.",
    )
    require(np.isfinite(x).all(), f"{night.name}: x holds NaN or infinity.")
    for name, array in columns.items():
        require(len(array) == len(x), f"{night.name}: {len(array)} {name} for {len(x)} epochs.")
    require(
        night.y is None or np.isin(night.y, range(UNSCORED, spec.n_classes)).all(),
        f"{night.name}: y must hold integers from -1 to {spec.n_classes - 1}.",
    )
