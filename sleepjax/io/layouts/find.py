"""The table of layouts, and telling which one a folder has."""

import dataclasses
import os
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from sleepjax.core.errors import InputError, choose, require, warn
from sleepjax.io.layouts import bids, dod, hmc, isruc, manifest, mass, npz, nsrr, pairs, sleep_edf
from sleepjax.io.layouts.base import Layout, NightFiles, list_files, some
from sleepjax.io.layouts.people import spelled_alike
from sleepjax.io.layouts.split import join_parts

_COHORTS = {
    "sleep-edf": sleep_edf.LAYOUT,
    "isruc": isruc.LAYOUT,
    "hmc": hmc.LAYOUT,
    "shhs": nsrr.SHHS,
    "nsrr": nsrr.LAYOUT,
    "mass": mass.LAYOUT,
    "dod": dod.LAYOUT,
    "bids": bids.LAYOUT,
}
LAYOUTS: dict[str, Layout] = {
    **_COHORTS,
    "pairs": pairs.LAYOUT,
    "npz": npz.LAYOUT,
    "manifest": manifest.LAYOUT,
}
"""The layouts by name."""


def find_nights(
    source: str | Path,
    layout: str | None = None,
    *,
    encoding: str | None = None,
    ignore: Callable[[Path], bool] | None = None,
) -> tuple[str, list[NightFiles]]:
    """Find the nights in a folder, a manifest or a single recording, without reading signals.

    Parameters
    ----------
    source : path
        A folder, which is searched at any depth; a CSV manifest; or one recording.
    layout : str, optional
        A key of :data:`LAYOUTS`. By default it is detected.
    encoding : str, optional
        A manifest's encoding, such as ``"cp1251"``. By default it is detected.
    ignore : callable, optional
        Says which files are neither recordings nor scorings, such as earlier results.

    Returns
    -------
    layout : str
        The layout that was given or detected. Those of a mixed folder are joined by ``+``.
    nights : list of NightFiles
        Sorted by name. Equal names are told apart by their folders. Each person has one spelling,
        and the files of a split night are one night.
    """
    source = Path(os.path.abspath(Path(source).expanduser()))  # noqa: PTH100
    tried = LAYOUTS if layout is None else {layout: choose("layout", layout, LAYOUTS)}
    require(source.exists(), f"{source} does not exist. Give a folder of nights, or a manifest.")
    files = [file for file in list_files(source) if not (ignore and ignore(file))]
    listed = manifest.find(source, files, encoding) if layout in (None, "manifest") else []
    if listed or layout == "manifest":
        found = {"manifest": listed}
    else:
        found = {layout: _find(layout, source, files)} if layout else _detect(source, files)
    found = {name: nights for name, nights in found.items() if nights}
    if not found:
        looked_for = "".join(f"\n  {name}: {entry.description}" for name, entry in tried.items())
        raise InputError(f"{source} holds no nights. These were looked for:{looked_for}")
    if len(found) > 1:
        kinds = (f"{name} ({some([n.name for n in nights], 3)})" for name, nights in found.items())
        warn(f"{source} mixes layouts: {', '.join(kinds)}. All were read; --layout picks one.")
    nights = spelled_alike(night for nights in found.values() for night in nights)
    nights = _named_apart(join_parts(nights, people_are_given=bool(listed)))
    bare = [night.name for night in nights if not night.scoring_files]
    by_name = source.is_dir() and not {"npz", "manifest"} & set(found)
    if by_name and bare and (strays := pairs.unpaired(files, nights)):
        warn(
            f"No scoring file is named like {some(bare, 3)}, and no recording like "
            f"{some([file.name for file in strays], 3)}. If they belong together, rename them or "
            "write a manifest."
        )
    return "+".join(found), nights


def _find(layout: str, source: Path, files: list[Path]) -> list[NightFiles]:
    nights = LAYOUTS[layout].find(source, files)
    if source.is_dir():
        return nights
    return [night for night in nights if night.recording == source]


def _detect(source: Path, files: list[Path]) -> dict[str, list[NightFiles]]:
    """Each cohort takes the recordings that bear its names, and the rest are plain pairs."""
    rest = {night.recording: night for night in _find("pairs", source, files)}
    if sum(file.suffix.lower() == ".npz" for file in files) > len(rest) and source.is_dir():
        return {"npz": _find("npz", source, files)}
    if source.suffix.lower() == ".npz":
        return {"npz": _find("npz", source, [source])}
    found = {}
    for name in _COHORTS:
        nights = [night for night in _find(name, source, files) if night.recording in rest]
        plain = [rest.pop(night.recording) for night in nights]
        found[name] = [_with_scoring_of(*both) for both in zip(nights, plain, strict=True)]
    scorings = {file for nights in found.values() for n in nights for file in n.scoring_files}
    return {**found, "pairs": [night for file, night in rest.items() if file not in scorings]}


def _with_scoring_of(night: NightFiles, plain: NightFiles) -> NightFiles:
    """A cohort's night, with a scoring of a like name where it lacks the cohort's own."""
    if night.scoring_files:
        return night
    return dataclasses.replace(
        night, scorings=plain.scorings, candidates=plain.candidates, usual_codes=None
    )


def _named_apart(nights: list[NightFiles]) -> list[NightFiles]:
    namesakes = defaultdict(list)
    for night in nights:
        namesakes[night.name].append(night)
    named = []
    for group in namesakes.values():
        root = os.path.commonpath([night.recording.parent for night in group])
        for night in group:
            path = night.recording.relative_to(root).as_posix()
            name = path if len(group) > 1 else night.name
            named.append(dataclasses.replace(night, name=_flat(name), subject=_flat(night.subject)))
    return sorted(named, key=lambda night: night.name)


def _flat(name: str) -> str:
    """``name`` without separators, so that it can name a file of results."""
    return re.sub(r"^(?:\.\./)+", "", name).replace("/", "_")
