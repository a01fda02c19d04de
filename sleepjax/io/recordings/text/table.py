"""The shape of a table of samples, told from its first lines, and the reading of its rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.io.recordings.labels import parse_label
from sleepjax.io.recordings.text import facts
from sleepjax.io.recordings.text.cells import (
    MISSING,
    SPACES,
    find_delimiter,
    is_comment,
    lines,
    split,
)
from sleepjax.io.recordings.units import parse_unit
from sleepjax.io.scoring.clock import split_time
from sleepjax.io.text import MAX_COLUMNS, decode, fold, parse_number

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 2**19
_PROBED_ROWS = 64


@dataclass(frozen=True, kw_only=True)
class Table:
    """Where a file keeps its samples.

    Attributes
    ----------
    preamble : tuple of str
        The lines above the first sample.
    headings : tuple of str
        One for each column, with any unit that stands under it; empty where there is none.
    signals : tuple of int
        The columns of numbers that are neither times, counters nor stages.
    clock : int or None
        The column of times, if there is one. ``stamped`` says that they are clock times.
    least : int
        The cells in a row of samples. Further columns may be left out.
    """

    path: Path
    preamble: tuple[str, ...]
    delimiter: str
    decimal_comma: bool
    headings: tuple[str, ...]
    signals: tuple[int, ...]
    clock: int | None
    stamped: bool
    least: int

    def blocks(self, column: int, size: int = 2**14) -> Iterator[tuple[list[int], list[str]]]:
        """The line numbers and the cells of one column, ``size`` samples at a time."""
        cells = ((n, row[column] if column < len(row) else "") for n, row in self._rows())
        while block := list(islice(cells, size)):
            yield [line for line, _ in block], [cell for _, cell in block]

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        first, width, above = self.signals[0], len(self.headings), {*self.preamble} - {'""'}
        cut, empty = None, []
        for number, line in islice(enumerate(lines(self.path), 1), len(self.preamble), None):
            cells = split(line, self.delimiter)
            usual = max(self.least - 1, first) < len(cells) <= width and cells[first][-1:].isdigit()
            if not usual or line in above or is_comment(line):
                if self._is_no_sample(line, cells, above):
                    continue
                if not any(cell.strip() for cell in cells):
                    # Without times, only these keep the samples after them in place.
                    empty += [number] * (self.clock is None)
                    continue
                if any(cell.strip() for cell in cells[width:]):
                    raise self._ragged(number, cells)
            if cut:  # only the last row may be cut short
                raise cut
            if empty:
                yield from ((at, []) for at in empty)
                empty = []
            if len(cells) < self.least:
                cut = self._ragged(number, cells)
            else:
                yield number, cells

    def _is_no_sample(self, line: str, cells: list[str], above: set[str]) -> bool:
        """An empty line, a comment, the header again, or a marker between two samples."""
        if not line.strip() or is_comment(line) or _plain(line) in above:
            return True
        filled = {i: cell for i, padded in enumerate(cells) if (cell := padded.strip())}
        if not filled.keys().isdisjoint(self.signals) or len(cells) < self.least:
            return False
        return self.stamped or any(_kind(cell) == "text" for cell in filled.values())

    def _ragged(self, number: int, cells: list[str]) -> InputError:
        return InputError(
            f"{self.path}, line {number}: {len(cells)} cell(s), where a row of samples has "
            f"{self.least}. Correct or remove that line."
        )


def find_table(path: Path) -> Table:
    """Tell the delimiter, the header and each column's role."""
    head, name = _head(path), str(path)
    delimiter = find_delimiter(head, name)
    rows = [[cell.strip() for cell in split(line, delimiter)] for line in head]
    require(
        all(len(row) <= MAX_COLUMNS for row in rows),
        f"{name} has more than the limit of {MAX_COLUMNS:,} columns. Put one sample on each line.",
    )
    filled = [i for i, row in enumerate(rows) if any(row) and not is_comment(head[i])]
    probed = [rows[i] for i in filled[len(filled) // 2 :][-_PROBED_ROWS:]]
    columns = list(zip_longest(*probed, fillvalue=""))
    kinds = [Counter(filter(None, map(_kind, column))).most_common(1) for column in columns]
    roles = {i: kind[0][0] for i, kind in enumerate(kinds) if kind and kind[0][0] != "text"}
    start = next((i for i in filled if _is_data(rows[i], roles)), None)
    if start is None or "number" not in roles.values():
        raise _no_samples(name)
    least = max((i for i in roles if 2 * sum(map(bool, columns[i])) > len(probed)), default=0) + 1
    headings = _headings(head[:start], delimiter, roles, least, name)
    headings += [""] * (len(columns) - len(headings)) * (not any(headings))
    body = [rows[i] for i in filled if i >= start]
    times, signals = [], []
    for i, heading in enumerate(headings):
        label = parse_label(heading)
        values = _values(body, i) if roles.get(i) == "number" else np.zeros(0)
        if roles.get(i) == "stamp" or (facts.is_time(heading) and len(values)):
            times.append(i)
        elif facts.is_time(heading) or facts.is_bookkeeping(heading):
            continue
        elif not label.known and (_rises(values) or _counts(values)):
            is_even = np.ptp(np.diff(values)) < np.diff(values).mean() / 2
            times += [i] * bool(is_even and not _counts(values))
        elif len(values) or label.kind == "EEG":
            signals.append(i)
    if not signals:
        raise _no_samples(name)
    clock = min(
        times, key=lambda i: (roles[i] != "stamp", not facts.is_time(headings[i])), default=None
    )
    marks = Counter(
        mark
        for i, role in roles.items()
        if role == "number"
        for cell in columns[i]
        for mark in re.findall("[.,]", cell)[-1:]
    )
    return Table(
        path=path,
        preamble=tuple(head[:start]),
        delimiter=delimiter,
        decimal_comma=marks[","] > marks["."],
        headings=tuple(headings),
        signals=tuple(signals),
        clock=clock,
        stamped=clock is not None and roles[clock] == "stamp",
        least=least,
    )


def _head(path: Path) -> list[str]:
    head, size = [], 0
    for line in islice(lines(path), _HEAD_LINES):
        require("\0" not in line, f"{path} holds binary data, not text. Export it as EDF or CSV.")
        head.append(_plain(line))
        if (size := size + len(line)) > _HEAD_CHARACTERS:
            break
    return head


def _plain(line: str) -> str:
    """``line`` with any bytes of a legacy code page as the letters that they stand for."""
    if line.isascii():
        return line
    return decode(line.replace("\0", " ").encode("utf-8", "surrogateescape"), "A heading")


def _kind(cell: str) -> str:
    if cell.lower() in MISSING:
        return ""
    if parse_number(cell) is not None:
        return "number"
    return "stamp" if ":" in cell and split_time(cell) else "text"


def _is_data(row: list[str], roles: dict[int, str]) -> bool:
    found = [(_kind(row[i]), role) for i, role in roles.items() if i < len(row)]
    if len(found) < min(len(roles), 2) or any(kind not in ("", role) for kind, role in found):
        return False
    return any(row[i] for i in roles if i < len(row))


def _headings(
    above: Sequence[str], delimiter: str, roles: dict[int, str], least: int, name: str
) -> list[str]:
    """The last line that names the columns, with the units in any row under it."""
    rows = {i: _cells(line, delimiter, least) for i, line in enumerate(above)}
    rows = {i: row for i, row in rows.items() if any(row) and not re.search("[:=] |= ?\\S", row[0])}
    telling = [
        i
        for i, row in rows.items()
        if len(row) >= least
        and any(facts.is_time(c) or parse_label(c).kind == "EEG" for c in row)
        and not any(len(cell.split()) > 4 or _is_unit(cell) for cell in row[least - 1 : least])
    ]
    spoken = [i for i in rows if not is_comment(above[i])]
    worded = [
        i
        for i in spoken
        if sum(map(bool, rows[i])) >= min(least, 2)
        and not any(_kind(cell) == "number" for cell in rows[i])
        and not facts.stated_rate([above[i]], name)
    ]
    at = max([i for i in telling if i in spoken] or worded or telling, default=None)
    if at is None:
        labels = facts.stated_labels(above)
        return labels if len(labels) == least else []
    headings = rows[at]
    require(
        len(headings) >= least,
        f"{name}, line {at + 1}: {len(headings)} heading(s) above rows of {least} cells. Name "
        "each column. If commas mark decimals, separate the columns with semicolons.",
    )
    for i in (i for i in spoken if i > at):
        require(
            all(_is_unit(cell) for cell in rows[i]),
            f"{name}, line {i + 1}: {above[i][:40]!r} is neither a row of samples nor of units. "
            "Correct or remove that line.",
        )
        pairs = zip_longest(headings, rows[i][: len(headings)], fillvalue="")
        headings = [f"{top} ({unit.strip('[]()')})" if unit else top for top, unit in pairs]
    return headings


def _cells(line: str, delimiter: str, least: int) -> list[str]:
    line = line.lstrip("#%/ ") if is_comment(line) else line
    cells = [cell.strip().strip("'") for cell in split(line, delimiter)]
    if delimiter == SPACES and len(cells) > least:  # EEG C3 (uV) is one heading
        return re.findall(r"(?:(?:EEG|EOG|EMG) )?\S+(?: [(\[]\S+)?", " ".join(cells))
    return cells


def _is_unit(cell: str) -> bool:
    text = fold(cell)
    return not text or bool(parse_unit(cell) or re.fullmatch(r"[mμu]?s(ec\w*)?|hh mm ss.*|g", text))


def _values(body: list[list[str]], column: int) -> np.ndarray:
    parsed = (parse_number(row[column]) for row in body[:256] if column < len(row))
    return np.array([value for value in parsed if value is not None])


def _rises(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.ptp(values) and np.mean(np.diff(values) >= 0) >= 0.98)


def _counts(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.mean(np.diff(values) == 1) > 0.9)


def _no_samples(name: str) -> InputError:
    return InputError(
        f"{name} has no column of samples. Give a recording, with one sample on each line; "
        "a scoring is read by `sleepjax hypnogram`, and a manifest by `sleepjax prepare`."
    )
