"""The lines of a long text file, their cells, and the numbers in those."""

import codecs
import csv
import functools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.io.text import MAX_COLUMNS, parse_number

MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"))
SPACES = " "
"""As a delimiter, any run of spaces."""

_MAX_LINE = 32 * MAX_COLUMNS
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|//|```")
_NUMERIC = re.compile(r"[+\-−]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?")


def lines(path: Path) -> Iterator[str]:
    """Each line without its end. Bytes that are not UTF-8 come as surrogates."""
    with path.open("rb") as raw:
        head = raw.read(4096)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif max(even, odd) > len(head) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        for line in iter(functools.partial(file.readline, _MAX_LINE), ""):
            if len(line) == _MAX_LINE:
                raise InputError(
                    f"{path} has a line of over {_MAX_LINE:,} characters. Put one sample on each "
                    "line, with a column for each channel."
                )
            yield line.strip("\n\x1a\ufeff")


def is_comment(line: str) -> bool:
    """Whether the line is a remark or a code fence. A spreadsheet's ``#DIV/0!`` is neither."""
    return bool(_COMMENT.match(line))


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line. A quote never reaches into the next, where it would hide samples."""
    if '"' in line:
        line = " ".join(line.split()) if delimiter == SPACES else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == SPACES else delimiter)


def find_delimiter(head: Sequence[str], name: str) -> str:
    """What separates the cells of the last of these lines. A comma may mark decimals instead."""
    filled = [line.strip(" ") for line in head if line.strip() and not is_comment(line)]
    body = [re.sub(r'"[^"]*"', "0", line) for line in filled[len(filled) // 2 :][-200:]]
    for mark in "\t;|":
        if sum(mark in line for line in body) > len(body) / 2:
            return mark
    rows = [line.split() for line in body]
    if sum(len(row) > 1 and all(map(_is_cell, row)) for row in rows) > len(body) / 2:
        return SPACES
    numbers = [line for line in body if _NUMERIC.fullmatch(line)]
    if not any("," in line for line in body):
        return "\t"
    if len(numbers) <= len(body) / 2:
        return "," if sum("," in line for line in body) > len(body) / 2 else "\t"
    above = next((line for line in reversed(filled) if re.match(r"\W*[^\W\d]", line)), "")
    if above and ":" not in above:
        return "," if "," in above else "\t"
    require(
        any("," not in line or line[0] in "-−" for line in numbers),
        f"{name}: {numbers[0]!r} may be two columns, or one number with a decimal comma. "
        "Put a line with the channels' labels above the samples.",
    )
    return "\t"


def to_numbers(
    cells: Sequence[str], at: Sequence[int], name: str, *, decimal_comma: bool
) -> np.ndarray:
    """``cells``, from the lines ``at``, as ``float64``; a missing value is NaN."""
    if not decimal_comma or not any("." in cell for cell in cells):
        try:
            return np.array([c.replace(",", ".") for c in cells] if decimal_comma else cells, float)
        except ValueError:
            pass
    mark = "." if decimal_comma else ","
    thousands = re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
    values = []
    for line, padded in zip(at, cells, strict=True):
        cell = padded.strip()
        value = parse_number(cell.replace(mark, "") if thousands.fullmatch(cell) else cell)
        if value is None and cell.lower() not in MISSING:
            raise InputError(
                f"{name}, line {line}: {cell[:40]!r} is not a number. Correct it, or write NaN."
            )
        values.append(math.nan if value is None else value)
    return np.array(values)


def _is_cell(word: str) -> bool:
    """Whether it is a number, a date or a time, and not one before a comma that separates."""
    is_number = parse_number(word) is not None and not word.endswith(",")
    return is_number or bool(re.fullmatch(r"[\d:.-]+", word))
