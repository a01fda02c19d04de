"""Zurich's ``.vis``: an offset, then rows of a page number, a symbol and perhaps a comment."""

import re

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import Stage
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.events import check_span, from_labels
from sleepjax.io.scoring.limits import MAX_EVENTS
from sleepjax.io.scoring.options import Options

_PAGE_S = 20.0
_SYMBOLS = {"0": Stage.W, "1": Stage.N1, "2": Stage.N2, "3": Stage.N3, "4": Stage.N3}
_OFFSET = re.compile(r"([-+]?[0-9]{1,9})")
_ROW = re.compile(r'([0-9]{1,9})[\s,;|"]+([^\s,;|"]+).*')


def matches(text: str, suffix: str, options: Options) -> bool:
    """Whether the file is named so, or has the layout with symbols that only it uses."""
    lines = [line for _, line in _lines(text if suffix == ".vis" else text[:65536])]
    if suffix == ".vis":
        return any(map(_ROW.fullmatch, lines[:50]))
    if len(lines) < 3 or not _OFFSET.fullmatch(lines[0]):
        return False
    rows = [_ROW.fullmatch(line) for line in lines[1:-1]]
    symbols = {row[2].lower() if row else "" for row in rows}
    pages = [int(row[1]) for row in rows if row]
    own = "r" in symbols or not any(map(codes.is_number, options.legend))
    return own and symbols <= {*_SYMBOLS, "r", "m", "e"} and pages[:2] == [1, 2]


def read(text: str, name: str, options: Options) -> Hypnogram:
    """Read the pages. A missing page, and a last ``e``, repeat the stage before."""
    lines, epoch_s = _lines(text), options.epoch_s or _PAGE_S
    first = next(i for i, (_, line) in enumerate(lines) if _ROW.fullmatch(line))
    labels: list[tuple[int, str]] = []
    for number, line in lines[first:]:
        if not (row := _ROW.fullmatch(line)):
            raise InputError(
                f"{name}, line {number}: {line[:40]!r} is not a page and its stage. Correct it."
            )
        page, before = int(row[1]), labels[-1][1] if labels else "?"
        symbol = before if row[2].lower() == "e" and number == lines[-1][0] else row[2]
        require(
            page > len(labels) or (page == len(labels) > 0 and symbol == before),
            f"{name}, line {number}: page {page} follows page {len(labels)}. Pages must rise "
            "from 1.",
        )
        check_span(f"{name}, line {number}", page * epoch_s)
        require(page <= MAX_EVENTS, f"{name}, line {number}: too many pages. Correct it.")
        labels += [(number, before)] * (page - 1 - len(labels))
        labels += [(number, symbol)] * (page - len(labels))
    legend = codes.with_declared(options.legend, _SYMBOLS, name)
    night = from_labels(labels, name, legend, epoch_s=epoch_s)
    if not options.epoch_s:
        warn(
            f"{name} does not say how long a page is, and 20 s was assumed, as is usual in .vis "
            "files. Settle it with --epoch-length."
        )
    if offsets := [line for _, line in lines[:first] if _OFFSET.fullmatch(line) and int(line)]:
        warn(
            f"{name}: the offset of {offsets[0]} above the pages was ignored. Check that page 1 "
            "starts with the recording."
        )
    return night


def _lines(text: str) -> list[tuple[int, str]]:
    lines = (line[:300].strip(' \t,;|"') for line in text.split("\n"))
    return [(i, line) for i, line in enumerate(lines, 1) if line and line[0] not in "#%"]
