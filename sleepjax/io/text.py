"""Text and tables as people, Windows and spreadsheets save them."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from sleepjax.core.errors import InputError, require

MAX_BYTES = 32 * 2**20
"""The largest text file that is read; a night's scoring with every event is under 2 MB."""
MAX_LINES = 500_000
MAX_COLUMNS = 2_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "mac-roman", "cp850")
_NUMBER = re.compile(r"[+-]?([0-9]{1,30}([.,][0-9]{0,30})?|[.,][0-9]{1,30})([eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ ',.])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_SPACES = dict.fromkeys(map(ord, "\xa0\u2009\u202f"), " ")


class Row(NamedTuple):
    """The trimmed cells of one row, and its line in the file, counted from 1."""

    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        """The text in ``column``; empty if the row is shorter, or there is no such column."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def read_bytes(path: Path) -> bytes:
    """The content of a file of at most :data:`MAX_BYTES`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a readable file.") from error
    require(
        len(raw) <= MAX_BYTES,
        f"{path} is over the limit of {MAX_BYTES >> 20} MB. Check that it is the right file.",
    )
    return raw


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """Decode by byte-order mark, else as UTF-16, UTF-8 or a code page; lines end in ``\\n``."""
    encoding = next((marked for mark, marked in _MARKS if raw.startswith(mark)), encoding)
    if encoding is None:
        even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
        if max(even, odd) > max(len(raw[:4096]) / 8, 4 * min(even, odd)):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name} is damaged: byte {error.start} is not {encoding}. Export it again."
            ) from error
        text = _decode_legacy(raw)
    text = text.rstrip("\0")
    if "\0" in text:  # Fixed-width exports pad their cells.
        text = re.sub(r"(?<=[^\0\r\n])\0{1,32}(?=[\t,;\"\r\n])", "", text)
    require("\0" not in text, f"{name} holds binary data, not text. Export it as text or CSV.")
    text = re.sub(r"\r\r?\n|[\r\x85\u2028]", "\n", text)
    require(
        text.count("\n") <= MAX_LINES,
        f"{name} has more than the limit of {MAX_LINES:,} lines. Check that it is the right file.",
    )
    return text if text.isascii() and "\x1a" not in text else text.translate(_INVISIBLE | _SPACES)


def _decode_legacy(raw: bytes) -> str:
    """UTF-8 where it is valid; other bytes in the code page that makes most of them letters."""
    text = raw.decode("utf-8", "surrogateescape")
    stray = bytes(ord(c) & 0xFF for c in re.findall("[\udc80-\udcff]", text[:65536]))
    page = max(_CODE_PAGES, key=lambda p: sum(map(stray.decode(p, "replace").count, "éÉäöüßµ")))
    letters = bytes(range(0x80, 0x100)).decode(page, "replace")
    return text.translate(dict(enumerate(letters, 0xDC80)))


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a file, whatever its encoding and line ends; see :func:`decode`."""
    return decode(read_bytes(Path(path)), str(path), encoding)


def fold(text: str) -> str:
    """``text`` as lower-case words, without accents or punctuation, for comparing names."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|\?", "".join(letters).casefold()))


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or comma; None if ``text`` is anything else.

    A lone point or comma is a decimal mark. Thousands are recognised where they cannot be one.
    """
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-").replace("’", "'")
    if not _NUMBER.fullmatch(text):
        grouped = _GROUPED.fullmatch(text[:40])
        if not grouped or len(text) > 40:
            return None
        text = text.replace(grouped[1], "")
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def split_rows(text: str, name: str, delimiter: str | None = None) -> list[Row]:
    """Split text into rows at its tabs, semicolons, commas or bars.

    Empty rows, and empty cells at the end of a row, are dropped.
    """
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    lines = text.split("\n")
    delimiter = delimiter or _delimiter(lines)
    require(
        all(line.count(delimiter) < MAX_COLUMNS for line in lines),
        f"{name} has more than the limit of {MAX_COLUMNS:,} columns. Put one epoch on each line.",
    )
    rows, line = [], 1
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            rows.append(trimmed(line, cells))
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{name}, line {line}: not a row of a table ({error}). Look for an unclosed quote."
        ) from error
    return [row for row in rows if row.cells]


def trimmed(line: int, cells: list[str]) -> Row:
    """A row without spaces around its cells, or empty cells at its end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def read_table(
    path: str | Path, columns: Collection[str], encoding: str | None = None
) -> list[dict[str, str]]:
    """Read a table whose header is the first row to name one of ``columns``.

    Returns
    -------
    list of dict
        One for each row under the header. Keys are the header's names in lower case, with ``_``
        between words. Empty cells hold ``""``.
    """
    text = read_text(path, encoding)
    rows = [row for row in split_rows(text, str(path)) if row.cell(0)[:1] != "#"]
    wanted = {fold(column) for column in columns}
    headers = [i for i, row in enumerate(rows) if wanted & {fold(cell) for cell in row.cells}]
    require(headers, f"{path} has no header. Name a column {next(iter(columns))!r}.")
    header, *body = rows[headers[0] :]
    keys = [fold(cell).replace(" ", "_") for cell in header.cells]
    for key, count in Counter(filter(None, keys)).items():
        require(count == 1, f"{path} has {count} columns named {key!r}. Rename all but one.")
    for row in body:
        require(
            len(row.cells) <= len(keys),
            f"{path}, line {row.line}: {len(row.cells)} cells under a header of {len(keys)}. "
            "Put quotes around any text that holds the separator.",
        )
    return [
        {key: row.cell(i) for i, key in enumerate(keys) if key}
        for row in body
        if row.cells != header.cells
    ]


def _delimiter(lines: list[str]) -> str:
    """The first separator that most lines hold. Commas come late: they also mark decimals."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    sample = [re.sub(r'"[^"]*"', "x", line) for line in filled[:: len(filled) // 200 + 1]]
    counts = {mark: sum(mark in line.strip() for line in sample) for mark in "\t;|,"}
    most = max(counts.values())
    return next(mark for mark, count in counts.items() if count >= 0.75 * most) if most else "\t"
