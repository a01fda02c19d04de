"""Opening a table of samples, and telling one from a scoring or a manifest."""

import functools
import re
from itertools import islice
from pathlib import Path

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.recordings.labels import parse_montage
from sleepjax.io.recordings.parts import duration_s
from sleepjax.io.recordings.source import Signal, Source
from sleepjax.io.recordings.text import facts, long_format
from sleepjax.io.recordings.text.cells import MISSING, lines, to_numbers
from sleepjax.io.recordings.text.table import Table, find_table
from sleepjax.io.recordings.text.timing import SLOWEST_HZ, Timing, find_timing
from sleepjax.io.text import fold

SUFFIXES = (".csv", ".tsv", ".txt", ".asc", ".ascii")

_UNNAMED = re.compile(r"(?:exg |raw )?(?:exg|raw|ch|chan|channel|signal|value|amplitude) ?\d*")
_FILE_NAME = re.compile(r"\.[A-Za-z](?:[A-Za-z]|5)")
_FEWEST_ROWS = 300
"""An epoch at the slowest rate."""
MOST_CODES = 12
"""A column with no more values than this may hold stages."""


def open_text(path: Path, sfreq: float | None = None) -> Source:
    """List the columns of signals, and go through the times, if there are any.

    Parameters
    ----------
    sfreq : float, optional
        The rate in Hz, in place of one that the file's first lines or its name give.
    """
    require(sfreq is None or 0 < sfreq < np.inf, f"sfreq must be a rate in Hz, not {sfreq}.")
    table, name, notes = find_table(path), str(path), []
    _require_wide(table)
    stated = sfreq or facts.stated_rate(table.preamble, name)
    if not stated and table.clock is None and (stated := facts.stated_rate([path.stem], name)):
        notes.append(f"Took the sampling rate, {stated:g} Hz, from the file's name.")
    timing = find_timing(table, stated)
    signals = tuple(
        Signal(
            label=label,
            sfreq=timing.sfreq,
            n_times=timing.n_times,
            unit=facts.unit_in(label) or facts.stated_unit(table.preamble),
            load=functools.partial(_load, table, timing, column),
            typed_eeg=is_unnamed(label),
        )
        for column, label in zip(table.signals, _labels(table), strict=True)
    )
    return Source(
        name=name,
        signals=signals,
        start=timing.start or facts.stated_start(table.preamble),
        notes=(*notes, *timing.notes),
        damage=timing.damage,
    )


def is_unnamed(label: str) -> bool:
    """Whether ``label`` says only that its column is a channel, which is then taken for EEG."""
    return bool(_UNNAMED.fullmatch(fold(label)))


def holds_samples(path: Path) -> bool:
    """Whether a text file begins as a recording does, and not as a scoring or a list of nights."""
    try:
        if path.suffix.lower() not in SUFFIXES or not path.is_file():
            return False
        head = list(islice(lines(path), 2 * _FEWEST_ROWS))
        if len(head) < _FEWEST_ROWS or len(set(head)) <= MOST_CODES:
            return False
        if all(_FILE_NAME.search(line) for line in head[-20:] if line.strip()):
            return False
        table = find_table(path)
        rate = facts.stated_rate(table.preamble, str(path))
        labels = [table.headings[column] for column in table.signals]
        eeg = [
            column
            for column, label in zip(table.signals, parse_montage(labels), strict=True)
            if label.kind == "EEG" or _UNNAMED.fullmatch(label.text) or (rate and not label.known)
        ]
        if not eeg or (rate or SLOWEST_HZ) < SLOWEST_HZ:
            return False
        if any(map(facts.is_scoring, table.headings)) and duration_s(open_text(path)) < EPOCH_S:
            return False
        return any(len(set(_first(table, column))) > MOST_CODES for column in eeg[:4])
    except (InputError, OSError):
        return False


def _require_wide(table: Table) -> None:
    for column, heading in enumerate(table.headings):
        if not long_format.is_key(heading) or table.signals == (column,):
            continue
        found: set[str] = set()
        for _, cells in table.blocks(column):
            found |= {cell.strip() for cell in cells if cell.strip().lower() not in MISSING}
            if len(found) > MOST_CODES:
                break
        if column not in table.signals or len(found) <= MOST_CODES:
            long_format.require_one_value(heading, found, str(table.path))


def _first(table: Table, column: int) -> list[str]:
    return next(table.blocks(column, 2 * _FEWEST_ROWS), ([], []))[1]


def _labels(table: Table) -> list[str]:
    headings = [table.headings[column] for column in table.signals]
    if not any(headings) and len(stated := facts.stated_labels(table.preamble)) == len(headings):
        return stated
    several = len(headings) > 1
    return [text or f"EEG{f' {i}' * several}" for i, text in enumerate(headings, 1)]


def _load(table: Table, timing: Timing, column: int) -> np.ndarray:
    name = str(table.path)
    blocks = [
        to_numbers(cells, at, name, decimal_comma=table.decimal_comma).astype(np.float32)
        for at, cells in table.blocks(column)
    ]
    require(sum(map(len, blocks)) == timing.n_rows, f"{name} changed while it was read. Try again.")
    return timing.with_gaps(np.concatenate(blocks))
