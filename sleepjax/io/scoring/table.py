"""Any table of stages or events: BIDS, Noxturnal, HMC's text, MNE's, our own CSV, a lab's own."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Any

from sleepjax.core.errors import InputError, require
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import codes, plain
from sleepjax.io.scoring.clock import DAY_S, has_date
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.columns import Table, find_header, role, stage_column
from sleepjax.io.scoring.events import Event, NoStagesError, from_events, from_labels
from sleepjax.io.scoring.times import find_timing, is_time, read_times, with_onsets
from sleepjax.io.text import Row, fold, parse_number

_MAX_CLASSES = 100


def holds_stages(rows: Sequence[Row]) -> bool:
    return any(codes.named_stage(cell) is not None for row in rows for cell in row.cells)


def _is_stage(cell: str) -> bool:
    return codes.is_number(cell) or codes.named_stage(cell) is not None


def read(
    rows: Sequence[Row],
    name: str,
    legend: Legend,
    *,
    column: str | None = None,
    declared: Mapping[str, Legend] | None = None,
) -> Hypnogram:
    """Read the stages in ``rows``. ``declared`` has the codes that a sidecar gives for columns."""
    table = with_onsets(find_header(_tidy(rows), name, column))
    if not table.header.cells:
        table = _without_title(table, legend)
    if not table.rows:
        raise NoStagesError(f"{name} holds no sleep stages. Give the file with the scoring.")
    if len(table.header.cells) <= 1 and (table.width == 1 or _is_one_line(table, legend)):
        top = [", ".join(row.cells) for row in rows[:50] if row.line < table.rows[0].line]
        labels = [(row.line, cell) for row in table.rows for cell in row.cells]
        return plain.read(labels, name, legend, "\n".join(top), titled=not table.header.cells)
    for i in table.having("night"):
        nights = sorted(
            {row.cell(i) for row in table.rows if any(map(_is_stage, row.cells))} - {""}
        )
        require(
            len(nights) < 2,
            f"{name} holds several nights: its column {table.header.cell(i)!r} has "
            f"{', '.join(map(repr, nights[:3]))}. Save each night in a file of its own.",
        )
    fields: dict[str, Any] = {}
    if classes := _own_classes(table):
        fields["class_names"] = classes
        legend = {codes.key(label): i for i, label in enumerate(classes)}
    at = stage_column(table, legend, declared or {}, column)
    heading = fold(table.header.cell(at))
    if own := (declared or {}).get(heading):
        legend = codes.with_declared(legend, own, name)
    elif heading in ("stage hum", "stage ai"):  # Bitbrain's BOAS, whose sidecar has no Levels.
        legend = {**codes.parse_codes("boas"), **legend}
    _check_widths(table, at)
    return _read_column(table, at, legend, fields)


def _read_column(table: Table, at: int, legend: Legend, fields: dict[str, Any]) -> Hypnogram:
    name, labels = table.name, set(table.values(at))
    staged = {label for label in labels if codes.could_be_stage(label, legend) and label}
    known = dataclasses.replace(table, rows=[row for row in table.rows if row.cell(at) in staged])
    timing = find_timing(known if known.rows else table, at)
    if timing is None:
        _require_one_epoch_a_row(known, at)
        lengths = {parse_number(x) for i in table.having("duration") for x in known.values(i)}
        require(
            lengths <= {EPOCH_S} or lengths == {20.0},
            f"{name} has durations but no onsets. Add a column 'onset', in seconds.",
        )
        pairs = [(row.line, row.cell(at)) for row in table.rows]
        return from_labels(
            pairs, name, legend, epoch_s=lengths.pop() if lengths else EPOCH_S, **fields
        )
    for row in known.rows:
        if not is_time(row.cell(timing.onset)) and not codes.is_no_stage(row.cell(at)):
            raise InputError(
                f"{name}, line {row.line}: {row.cell(timing.onset)[:40]!r} is not a time. Give "
                "seconds from the start, or a clock time such as 22:30:00."
            )
    first = table.rows[0]
    units = [] if is_time(first.cell(timing.onset)) else first.cells
    timed = dataclasses.replace(
        table, rows=[r for r in table.rows if is_time(r.cell(timing.onset))]
    )
    require(timed.rows, f"{name} holds no sleep stages with times. Give the file with the scoring.")
    onsets, durations, start = read_times(timed, timing, units)
    zero = 0.0
    if start:
        times = sorted(
            t for t, label in zip(onsets, timed.values(at), strict=True) if label in staged
        )
        require(
            has_date(start) or all(b - a < DAY_S / 2 for a, b in pairwise(times)),
            f"{name} has clock times that are out of order. Sort the rows by time, or add dates.",
        )
        stages = codes.stages_of(labels, legend)
        zero = min(
            (t for t, x in zip(onsets, timed.values(at), strict=True) if x in stages), default=0
        )
        fields |= {"start": start + timedelta(seconds=zero), "timing": "clock"}
    events = [
        Event(onset - zero, duration, row.cell(at), row.line)
        for onset, duration, row in zip(onsets, durations, timed.rows, strict=True)
    ]
    only_stages = role(table.header.cell(at)) == "stage" or timing.epochs
    return from_events(events, name, legend, only_stages=only_stages, **fields)


def _require_one_epoch_a_row(table: Table, at: int) -> None:
    """Refuse rows without times whose other numbers may be times that we cannot read."""
    others = [i for i in range(table.width) if i != at]
    unread = table.having("onset", "time", "end") or (
        not table.header.cells and any(re.search(r"\d", x) for i in others for x in table.values(i))
    )
    require(
        not unread,
        f"{table.name}: cannot tell when each row begins. Give it a header with 'onset' (in "
        "seconds, or as 22:30:00) and 'stage', or keep only the stages, one for each epoch.",
    )


def _check_widths(table: Table, at: int) -> None:
    for row in table.rows:
        extra = 0 < len(table.header.cells) < len(row.cells)
        if extra and codes.named_stage(row.cell(at)) is None:
            require(
                not codes.is_number(row.cell(at)) and not holds_stages([row]),
                f"{table.name}, line {row.line}: {len(row.cells)} cells under a header of "
                f"{len(table.header.cells)}. If commas mark decimals, separate with semicolons.",
            )


def _tidy(rows: Sequence[Row]) -> Sequence[Row]:
    """Mend what particular programs do to a table's layout."""
    if not rows:
        return rows
    first = rows[0].cells
    if fold(first[0]) == "duration sec" and first[0].startswith("*"):  # Visbrain lists ends.
        return [Row(1, ["stage", "end"]), *(r for r in rows if not r.cells[0].startswith("*"))]
    if first == ["", "0"]:  # pandas, for a series without a name.
        return [Row(rows[0].line, ["epoch", "stage"]), *rows[1:]]
    if len(rows) == 1 and len(first) == 1 and not holds_stages(rows):
        return [Row(rows[0].line, first[0].split())]
    sample = [row.cells[0] for row in rows[:2000] if len(row.cells) == 1]
    spaced = sum(len(cells) > 1 and any(map(is_time, cells)) for cells in map(_words, sample))
    if spaced <= len(rows[:2000]) / 2:
        return rows
    return [Row(row.line, _words(" ".join(row.cells))) for row in rows]


def _words(text: str) -> list[str]:
    """Split a row such as ``0 30 Sleep stage 1`` at its spaces, but keep the label whole."""
    words = [word.strip('"') for word in re.split(r"(?i) +(?! |[ap]m\b)", text, maxsplit=50)]
    timed = [is_time(word) for word in words]
    if all(timed) or not any(timed):
        return words
    begin, end = timed.index(False), len(words)
    while timed[end - 1] and codes.named_stage(" ".join(words[begin:end])) is None:
        end -= 1
    return [*words[:begin], " ".join(words[begin:end]), *words[end:]]


def _without_title(table: Table, legend: Legend) -> Table:
    """Drop what stands above the data of a table that has no header that we know."""

    def is_data(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        named = holds_stages([row]) and any(map(is_time, filled))
        return named or is_time(filled[0]) or codes.could_be_stage(filled[0], legend)

    first = next((i for i, row in enumerate(table.rows) if is_data(row)), 0)
    if all(len(row.cells) == 1 for row in table.rows[first:]):  # A list finds its own title.
        titles = [Row(row.line, [", ".join(row.cells)]) for row in table.rows[:first]]
        return dataclasses.replace(table, rows=[*titles, *table.rows[first:]])
    return dataclasses.replace(table, rows=table.rows[first:])


def _is_one_line(table: Table, legend: Legend) -> bool:
    cells = table.rows[0].cells
    numbers = {codes.is_number(cell) for cell in cells}
    uniform = len(numbers) == 1 or len(cells) > 3
    return len(table.rows) == 1 and uniform and all(codes.could_be_stage(c, legend) for c in cells)


def _own_classes(table: Table) -> tuple[str, ...]:
    """The classes of our own CSV, if they are not sleep stages."""
    cells = table.header.cells
    if cells[:3] != ["onset", "duration", "stage"] or cells[-2:] != ["confidence", "flag"]:
        return ()
    classes = tuple(cell.removeprefix("p_") for cell in cells[3:-2][:_MAX_CLASSES])
    return classes if any(codes.named_stage(label) is None for label in classes) else ()
