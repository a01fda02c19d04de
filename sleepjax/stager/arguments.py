"""Telling one recording or scoring from a list of them, when either may be an array."""

import os
from collections.abc import Iterable, Iterator, Set
from typing import Any

from sleepjax.data.held import is_list_of_nights
from sleepjax.io.recordings.memory import is_described, is_pair, is_path
from sleepjax.io.scoring.memory import is_timed


def each_recording(source: Any, sfreq: float | None, ch_names: Any) -> list[Any]:
    """The recordings, folders and manifests in ``source``."""
    if is_described(source) or is_pair(source):
        return [source]
    source = list(source) if isinstance(source, Iterator | Set) else source
    if isinstance(source, list | tuple) and not source:
        return []
    is_listed = not hasattr(source, "columns") and is_path(_first(source))
    return (
        list(source) if is_listed or is_list_of_nights(source, None, sfreq, ch_names) else [source]
    )


def each_scoring(scoring: Any, n_recordings: int) -> list[Any]:
    """The scorings in ``scoring``, of which any may be None."""
    if scoring is None:
        return []
    if is_timed(scoring) or hasattr(scoring, "columns") or not isinstance(scoring, Iterable):
        return [scoring]
    scoring = list(scoring) if isinstance(scoring, Iterator) else scoring
    if not len(scoring) or getattr(scoring, "shape", ())[1:] == (1,):
        return [scoring] if len(scoring) else []
    first = _first(scoring)
    if isinstance(first, str):  # The name of a file, or of a stage.
        is_file = os.path.exists(first) or any(mark in first for mark in "./\\")  # noqa: PTH110
        is_each = len(scoring) == n_recordings or (is_file and len(set(scoring)) == len(scoring))
    else:
        is_each = is_timed(first) or (hasattr(first, "__len__") and getattr(first, "ndim", 1) > 0)
        is_each |= first is None
    return list(scoring) if is_each else [scoring]


def _first(items: Any) -> Any:
    """The first item that is not None, if there is one."""
    is_many = isinstance(items, Iterable) and getattr(items, "ndim", 1) > 0
    return next((item for item in items if item is not None), None) if is_many else None
