"""What a study remembers of the files that it wrote, so that it can go on where it stopped.

Each night has a record, ``OUT/.sleepjax/<stem>.json``. It is written before the night's files, to
claim them, and again after them with the summary. A kill at any moment leaves a night either
finished, or ours to write again.
"""

import contextlib
import functools
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sleepjax.core.errors import require
from sleepjax.core.files import PARTIAL, write_json

FOLDER = ".sleepjax"
_HEADER = b"onset,duration,stage,p_"
_REMEDY = "Give another --out, or --overwrite to replace it."


@dataclass(frozen=True, kw_only=True)
class Record:
    """The results that are wanted of one night, or of the study as a whole.

    Attributes
    ----------
    files : sequence of Path
        The results, in one folder. The first one's stem names the record.
    recording : Path or None
        Whose results they are.
    request : mapping
        The options that decide the stages. Results of another request are the user's to replace.
    stamp : str
        A hash of all that the results depend on.
    """

    files: Sequence[Path]
    recording: Path | None = None
    request: Mapping[str, str | None]
    stamp: str = ""

    @property
    def path(self) -> Path:
        return self.files[0].parent / FOLDER / f"{self.files[0].stem}.json"

    def finished(self) -> dict[str, Any] | None:
        """The night's summary, if all its files are there and still current."""
        saved = _read(self.path)
        if saved.get("stamp") != self.stamp or not self._is_ours(saved):
            return None
        there = all(
            saved["files"].get(file.name) and file.is_file() and file.stat().st_size
            for file in self.files
        )
        return saved.get("summary") if there else None

    def require_replaceable(self) -> None:
        """Refuse to write over anything but our own untouched results of the same request."""
        saved = _read(self.path)
        for file in filter(os.path.exists, self.files):
            require(
                self._is_ours(saved) and file.name in saved["files"], f"{file} exists. {_REMEDY}"
            )
            other = [k for k, v in self.request.items() if saved["request"].get(k) != v]
            require(not other, f"{file} was staged with another {' and '.join(other)}. {_REMEDY}")
            require(
                saved["files"][file.name] in (None, _digest(file)) or not file.stat().st_size,
                f"{file} has been edited since it was written. Move it away, or give --overwrite.",
            )

    @contextlib.contextmanager
    def writing(self, summary: Mapping[str, Any] | None = None) -> Iterator[None]:
        """Write the files within this block. Outdated ones in other formats are removed."""
        saved, names, out = _read(self.path), [f.name for f in self.files], self.files[0].parent
        others = saved["files"].items() if self._is_ours(saved) else ()
        kept = {name: digest for name, digest in others if name not in names}
        if saved.get("stamp") != self.stamp:
            for name, digest in kept.items():
                if (file := out / Path(name).name).is_file() and _digest(file) == digest:
                    file.unlink()
            kept = {}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        about = {"recording": self._places(), "request": self.request, "stamp": self.stamp}
        write_json(self.path, {**about, "files": kept | dict.fromkeys(names)})
        yield
        written = {file.name: _digest(file) for file in self.files}
        write_json(self.path, {**about, "files": kept | written, "summary": summary})

    def _places(self) -> list[str]:
        """Where the recording is, in a form that survives moving the results, or moving both."""
        if self.recording is None:
            return [""]
        places = [os.path.abspath(self.recording)]  # noqa: PTH100
        with contextlib.suppress(ValueError):  # On another drive.
            places.append(os.path.relpath(self.recording, self.files[0].parent))
        return places

    def _is_ours(self, saved: Mapping[str, Any]) -> bool:
        return any(place in saved.get("recording", ()) for place in self._places())


def result_finder() -> Callable[[Path], bool]:
    """A test of whether staging wrote a file. A model's stages must not pass for a scorer's."""

    @functools.cache
    def written(folder: Path) -> set[str]:
        records = (folder / FOLDER).glob("*.json")
        return {name for record in records for name in _read(record).get("files", ())}

    return lambda file: file.name in written(file.parent) or _holds_probabilities(file)


def remove_scratch(out: Path, records: Iterable[Record]) -> None:
    """Delete what a killed run left half written of these results."""
    names = {file.name for record in records for file in (*record.files, record.path)}
    for file in (*out.glob(f".*{PARTIAL}"), *out.glob(f"{FOLDER}/.*{PARTIAL}")):
        if file.name[1:].rsplit(".", 2)[0] in names:
            file.unlink(missing_ok=True)


def _holds_probabilities(file: Path) -> bool:
    """Whether it is a night's CSV file. That of a single recording has no record."""
    if file.suffix != ".csv" or not os.access(file, os.R_OK) or not file.is_file():
        return False
    with file.open("rb") as opened:
        return opened.read(len(_HEADER)) == _HEADER


def _read(path: Path) -> dict[str, Any]:
    """A record, or nothing if it is absent or damaged."""
    kinds = {"recording": list, "request": dict, "files": dict}
    with contextlib.suppress(OSError, ValueError, AttributeError):
        saved = json.loads(path.read_bytes())
        if all(isinstance(saved.get(key), kind) for key, kind in kinds.items()):
            return dict(saved)
    return {}


def _digest(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()[:16]
