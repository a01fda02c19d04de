"""Visbrain's hypnograms: stages with their ends, or codes with a description beside them."""

import dataclasses
import re
from pathlib import Path

from sleepjax.core.errors import require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import UNSCORED
from sleepjax.io.scoring import codes, table
from sleepjax.io.scoring.options import MAX_EPOCH_S, Options
from sleepjax.io.text import Row, parse_number, read_text, split_rows

_DETAIL = re.compile(r'(?m)^(?:[^*\n]{0,300}[\t,;|])?[ "]{0,9}\*[^*\n]*$')
_KNOWN = re.compile(r"(?i)\* ?(duration.?sec|data.?file)")
_DURATION = re.compile(r"(?i)\* ?duration.?sec\W{1,9}(\d{1,9})")


def matches(text: str) -> bool:
    return "*" in text and bool(_KNOWN.search(text))


def read(text: str, name: str, options: Options) -> Hypnogram:
    """Read rows of a stage and the second at which it ends. Lines with a ``*`` are details."""
    rows = table.tidy(split_rows(_DETAIL.sub("", text), name))
    first = next((i for i, row in enumerate(rows) if _is_bout(row)), 0)
    reverse = all(codes.is_number(row.cell(0)) > codes.is_number(row.cell(1)) for row in rows[-3:])
    header = Row(0, ["end", "stage"] if reverse else ["stage", "end"])
    night = table.read([header, *rows[first:]], name, options)
    stated, length_s = _DURATION.search(text), len(night) * night.epoch_s
    if stated and int(stated[1]) - length_s > night.epoch_s:
        warn(
            f"{name} states a duration of {stated[1]} s, but its stages end at {length_s:.0f} s. "
            "Check that it is whole."
        )
    return night


def described(path: Path, options: Options) -> Options:
    """``options`` with the codes and the seconds for each line in ``<stem>_description.txt``."""
    names = (f"{path.stem}_{word}" for word in ("description.txt", "Description.txt"))
    beside = next((p for p in map(path.with_name, names) if _exists(p)), None)
    if beside is None:
        return options
    legend: dict[str, int] = {}
    epoch_s = None
    for line in read_text(beside, options.encoding).split("\n")[:100]:
        pair = re.fullmatch(r'\W*(\w.*?)[\s,;:="|]+([-+]?\d[\d.,e+]*?)[\s,;"|]*', line[:200])
        if not pair or (number := parse_number(pair[2])) is None:
            continue
        stage = UNSCORED if codes.is_no_stage(pair[1]) else codes.named_stage(pair[1])
        if codes.key(pair[1]) == "time":
            require(
                0 < number <= MAX_EPOCH_S,
                f"{beside} gives {number:g} s for each line. Correct it; 1 or 30 is usual.",
            )
            epoch_s = number
        elif stage is not None:
            require(
                legend.setdefault(codes.key(number), stage) == stage,
                f"{beside} gives the code {number:g} two meanings. Keep one.",
            )
    legend = dict(codes.with_declared(options.legend, legend, str(beside)))
    return dataclasses.replace(options, legend=legend, epoch_s=epoch_s or options.epoch_s)


def _exists(path: Path) -> bool:
    return len(path.name.encode(errors="replace")) < 256 and path.is_file()


def _is_bout(row: Row) -> bool:
    labelled = len(row.cells) == 2 or codes.is_no_stage(row.cell(0))
    return table.holds_stages([row]) or (labelled and any(map(codes.is_number, row.cells)))
