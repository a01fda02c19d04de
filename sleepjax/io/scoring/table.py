"""Any table of stages or events: BIDS, Noxturnal, HMC's text, MNE's, our own CSV, a lab's own."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Any

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import codes, doubts, notes, plain
from sleepjax.io.scoring.clock import DAY_S, has_date
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.columns import Table, find_header, role, stage_column
from sleepjax.io.scoring.events import NoStagesError, from_events, from_labels
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.pages import Event
from sleepjax.io.scoring.times import read_times
from sleepjax.io.scoring.timing import Timing, check_unread, find_timing, is_time
from sleepjax.io.text import Row, fold, unaccented

_MAX_CLASSES = 100


def holds_stages(rows: Sequence[Row]) -> bool:
    return any(codes.named_stage(cell) is not None for row in rows for cell in row.cells)


def _is_stage(cell: str) -> bool:
    return codes.is_number(cell) or codes.named_stage(cell) is not None


def read(
    rows: Sequence[Row],
    name: str,
    options: Options,
    *,
    declared: Mapping[str, Legend] | None = None,
    details: Sequence[str] = (),
) -> Hypnogram:
    """Read the stages in ``rows``.

    ``declared`` has the codes that a sidecar gives for columns. ``details`` are what the file says
    outside the rows, as lines of text.
    """
    legend, column = options.legend, options.column
    table = find_header(tidy(rows), name, column)
    if not table.header.cells:
        table = _without_title(table, legend)
    if not table.rows:
        raise NoStagesError(f"{name} holds no sleep stages. Give the file with the scoring.")
    used = {table.header.line, *(row.line for row in table.rows)}
    used -= {row.line for row in table.rows[:20] if codes.lights(row.cell(0)) is not None}
    around = [row for row in rows if row.line not in used][: notes.MAX_NOTES]
    lines = [*table.header.cells, *details, *map(notes.text_of, around)]
    if len(table.header.cells) <= 1 and (table.width == 1 or _is_one_line(table, legend)):
        labels = [(row.line, cell) for row in table.rows for cell in row.cells]
        return plain.read(labels, name, options, lines, titled=not table.header.cells)
    for i in table.having("night"):
        nights = sorted(
            {
                unaccented(row.cell(i)): row.cell(i)
                for row in table.rows
                if row.cell(i) and any(map(_is_stage, row.cells))
            }.values()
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
    return _read_column(table, at, dataclasses.replace(options, legend=legend), lines, fields)


def _read_column(
    table: Table, at: int, options: Options, lines: list[str], fields: dict[str, Any]
) -> Hypnogram:
    name, legend = table.name, options.legend
    staged = {label for label in set(table.values(at)) if codes.could_be_stage(label, legend)}
    known = [row for row in table.rows if row.cell(at) and row.cell(at) in staged]
    sample = dataclasses.replace(table, rows=known or table.rows)
    timing = find_timing(sample, at, options.times)
    if timing and not is_time(table.rows[0].cell(timing.leading)):  # A row of units.
        units = zip(table.header.cells, table.rows[0].cells, strict=False)
        lines = [*lines, *map(" ".join, units)]
    by_place = timing is None or timing.epochs
    epoch_s = notes.epoch_length(lines, name, options.epoch_s, needed=by_place)
    if timing is None:
        pairs = [(row.line, row.cell(at)) for row in table.rows]
        night = from_labels(pairs, name, legend, epoch_s=epoch_s or EPOCH_S, **fields)
    else:
        night = _read_timed(table, at, timing, legend, epoch_s, fields)
    check_unread(sample, at, timing, night.epoch_s)
    if timing is None or (timing.epochs and timing.duration is None and not night.start):
        return doubts.review(night, lines, epoch_s, given=bool(options.epoch_s))
    if doubt := doubts.implausible_length(night):
        warn(doubt)
    elif epoch_s and not options.epoch_s and epoch_s % night.epoch_s and night.epoch_s >= 20:
        warn(
            f"{name} states epochs of {epoch_s:g} s, but its times, which were used, give "
            f"{night.epoch_s:g} s. Check them."
        )
    return night


def _read_timed(
    table: Table,
    at: int,
    timing: Timing,
    legend: Legend,
    epoch_s: float | None,
    fields: dict[str, Any],
) -> Hypnogram:
    name, labels, column = table.name, set(table.values(at)), timing.leading
    staged = {label for label in labels if codes.could_be_stage(label, legend) and label}
    for row in table.rows:
        label = row.cell(at)
        if label in staged and not is_time(row.cell(column)) and not codes.is_no_stage(label):
            raise InputError(
                f"{name}, line {row.line}: {row.cell(column)[:40]!r} is not a time. Give "
                "seconds from the start, or a clock time such as 22:30:00."
            )
    in_turn = timing.time is None or timing.ends
    # Where each row begins as the last one ends, a row that is passed over moves the others.
    for row in table.rows[1:] if in_turn else ():
        require(
            is_time(row.cell(column)) or codes.lights(row.cell(at)) is not None,
            f"{name}, line {row.line}: {notes.text_of(row)[:40]!r} has no time. Correct it.",
        )
    first = table.rows[0]
    units = [] if is_time(first.cell(column)) else first.cells
    timed = dataclasses.replace(table, rows=[r for r in table.rows if is_time(r.cell(column))])
    require(timed.rows, f"{name} holds no sleep stages with times. Give the file with the scoring.")
    onsets, durations, start, page_s = read_times(timed, timing, units, epoch_s)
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
    only_stages = role(table.header.cell(at)) == "stage" or timing.epochs or in_turn
    page_s = page_s or epoch_s
    return from_events(events, name, legend, only_stages=only_stages, page_s=page_s, **fields)


def _check_widths(table: Table, at: int) -> None:
    for row in table.rows:
        extra = 0 < len(table.header.cells) < len(row.cells)
        if extra and codes.named_stage(row.cell(at)) is None:
            require(
                not codes.is_number(row.cell(at)) and not holds_stages([row]),
                f"{table.name}, line {row.line}: {len(row.cells)} cells under a header of "
                f"{len(table.header.cells)}. If commas mark decimals, separate with semicolons.",
            )


def tidy(rows: Sequence[Row]) -> Sequence[Row]:
    """Mend what particular programs do to a table's layout."""
    if not rows:
        return rows
    first = rows[0].cells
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
        titles = [Row(row.line, [notes.text_of(row)]) for row in table.rows[:first]]
        return dataclasses.replace(table, rows=[*titles, *table.rows[first:]])
    while first and _is_shaped_alike(above := table.rows[first - 1], table.rows[first]):
        labels = [cell for cell in above.cells if not is_time(cell)]
        if any(map(role, labels)):
            break
        # A word that recurs, or is as short as a stage, is a stage that we do not know.
        if len(labels[0]) > 3 and not any(labels[0] in row.cells for row in table.rows[first:]):
            warn(
                f"{table.name}, line {above.line}: {notes.text_of(above)[:40]!r} was taken for a "
                "title. If it is a stage, say which with --codes."
            )
            break
        first -= 1
    return dataclasses.replace(table, rows=table.rows[first:])


def _is_shaped_alike(above: Row, row: Row) -> bool:
    """Whether adjacent rows are as wide as each other, and have a time in the same place."""
    alike = above.line + 1 + "".join(above.cells).count("\n") == row.line and len(
        above.cells
    ) == len(row.cells)
    pairs = zip(above.cells, row.cells, strict=False)
    timed = any(is_time(a) and is_time(b) for a, b in pairs) or holds_stages([above])
    return alike and timed and not all(map(is_time, above.cells))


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
