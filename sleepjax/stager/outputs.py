"""Naming the files of many staged recordings, so that none replaces another."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from sleepjax.core.errors import InputError, require
from sleepjax.stager.result import SUFFIXES, files_of


def distinct_stems(paths: Sequence[Path], reserved: Collection[str] = ()) -> list[str]:
    """Each file's stem. Equal ones get their folders' names in front, or else their endings.

    Stems that differ only in case count as equal, as they do on some file systems. Those in
    ``reserved``, given in lower case, are taken already.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sleepjax.stager.outputs import distinct_stems
    >>> distinct_stems([Path("ann/night.edf"), Path("bob/night.edf"), Path("bob/nap.edf")])
    ['ann_night', 'bob_night', 'nap']
    """
    whole = [Path(os.path.normpath(path.absolute())) for path in paths]
    twins = Counter((path.parent, path.stem.casefold()) for path in whole)
    stems = [
        p.stem if twins[p.parent, p.stem.casefold()] == 1 else f"{p.stem}_{p.suffix[1:]}"
        for p in whole
    ]
    folders = [list(path.parent.parts[1:]) for path in whole]
    while clashing := [i for i in _repeated(stems, reserved) if folders[i]]:
        for i in clashing:
            stems[i] = f"{folders[i].pop()}_{stems[i]}"
    while clashing := _repeated(stems, reserved):
        for number, i in enumerate(clashing, 1):
            stems[i] = f"{stems[i]}_{number}"
    return stems


def plan_outputs(
    recordings: Sequence[Path],
    out: Path,
    formats: Iterable[str],
    *,
    keep: Iterable[Path] = (),
    overwrite: bool = False,
    reserved: Collection[str] = (),
) -> list[dict[str, Path]]:
    """Each recording's file in each format. Neither a recording nor any of ``keep`` is replaced."""
    require(out.is_dir() or not out.exists(), f"{out} is a file. Give --out a folder.")
    suffixes = {name: SUFFIXES[name] for name in formats}
    planned = [
        {name: out / f"{stem}{suffix}" for name, suffix in suffixes.items()}
        for stem in distinct_stems(recordings, reserved)
    ]
    files = [file for night in planned for file in all_files(night)]
    spare_inputs(files, (*recordings, *keep))
    for file in filter(os.path.exists, () if overwrite else files):
        raise InputError(f"{file} exists. Give another --out, or --overwrite to replace it.")
    return planned


def all_files(planned: Mapping[str, Path]) -> list[Path]:
    """The files of one night in these formats, with their sidecars."""
    return [file for name, path in planned.items() for file in files_of(path, name)]


def spare_inputs(results: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write any of ``results`` over one of ``inputs``."""
    given = {_identity(path) for path in inputs if os.access(path, os.F_OK)}
    for file in filter(os.path.exists, results):
        require(
            _identity(file) not in given,
            f"{file} is one of the inputs, and a result would replace it. Give another --out.",
        )


def _repeated(stems: Sequence[str], reserved: Collection[str]) -> list[int]:
    counts = Counter(stem.casefold() for stem in (*stems, *reserved))
    return [i for i, stem in enumerate(stems) if counts[stem.casefold()] > 1]


def _identity(path: Path) -> tuple[int, int]:
    found = path.stat()
    return found.st_dev, found.st_ino
