"""The table of layouts, and telling which one a folder has."""

import dataclasses
from collections import Counter
from pathlib import Path

from sleepjax.core.errors import InputError, choose, require
from sleepjax.io.layouts import npz, sleep_edf
from sleepjax.io.layouts.base import Layout, NightFiles, list_files

LAYOUTS: dict[str, Layout] = {
    "sleep-edf": sleep_edf.LAYOUT,
    "npz": npz.LAYOUT,
}
"""The layouts by name, in the order in which they are tried."""


def find_nights(source: str | Path, layout: str | None = None) -> tuple[str, list[NightFiles]]:
    """Find the nights in a folder, a manifest or a single recording, without reading signals.

    Returns
    -------
    layout : str
        The layout that was given or detected.
    nights : list of NightFiles
        Sorted by name. Equal names are told apart by their folders.
    """
    source = Path(source).expanduser().absolute()
    tried = LAYOUTS if layout is None else {layout: choose("layout", layout, LAYOUTS)}
    require(source.exists(), f"{source} does not exist. Give a folder of nights, or a manifest.")
    files = list_files(source)
    for name, candidate in tried.items():
        nights = candidate.find(source, files)
        if not source.is_dir() and name != "manifest":
            nights = [night for night in nights if night.recording == source]
        if nights:
            return name, _named_apart(source, nights)
    looked_for = "; ".join(f"{name}: {found.description}" for name, found in tried.items())
    raise InputError(f"{source} holds no nights in a known layout. Looked for {looked_for}.")


def _named_apart(source: Path, nights: list[NightFiles]) -> list[NightFiles]:
    counts = Counter(night.name for night in nights)
    named = []
    for night in nights:
        if counts[night.name] > 1 and night.recording.is_relative_to(source):
            night = dataclasses.replace(night, name=night.recording.relative_to(source).as_posix())
        named.append(night)
    return sorted(named, key=lambda night: night.name)
