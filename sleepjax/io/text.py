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
_OTHER_PAGES = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "iso8859-2", "cp852"),
    *("koi8-r", "cp866", "iso8859-5", "mac-cyrillic", "cp932", "gb18030", "cp950", "cp949"),
    "euc-jp",
)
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


def check_encoding(encoding: str | None) -> None:
    """Refuse a name that is not a text encoding's."""
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, ValueError) as error:
        raise InputError(
            f"--encoding: {encoding!r} is no text encoding. Give one such as cp1250, cp1251 or "
            "shift_jis."
        ) from error


def decode(raw: bytes, name: str, encoding: str | None = None, words: Collection[str] = ()) -> str:
    """The text of ``raw``, with lines that end in ``\\n``.

    Parameters
    ----------
    raw : bytes
    name : str
        The file's name, for messages.
    encoding : str, optional
        Used unless the bytes show themselves to be Unicode, by a byte-order mark or as UTF-8.
    words : collection of str
        Words to expect, as :func:`fold` gives them. Without ``encoding``, text that is not Unicode
        is read in the code page that gives most of them, or else in a Western one.
    """
    check_encoding(encoding)
    marked = next((marked for mark, marked in _MARKS if raw.startswith(mark)), None)
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    wide = encoding is not None and b"\0" in "a".encode(encoding)
    if not marked and not wide and max(even, odd) > max(len(raw[:4096]) / 8, 4 * min(even, odd)):
        marked = "utf-16-be" if even > odd else "utf-16-le"
    if not marked and not wide and not raw.isascii() and is_utf8(raw):
        marked = "utf-8"
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except UnicodeError as error:
        where = f"byte {error.start}" if isinstance(error, UnicodeDecodeError) else "it"
        require(not marked, f"{name} is damaged: {where} is not {marked}. Export it again.")
        require(not encoding, f"{name}: {where} is not {encoding}. Give another --encoding.")
        text = _decode_legacy(raw, words)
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


def is_utf8(raw: bytes) -> bool:
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _decode_legacy(raw: bytes, words: Collection[str]) -> str:
    """Text in the code page that gives most of ``words``; a Western one if none gives more."""
    lines = dict.fromkeys(re.sub(rb"[0-9]{2,}", b"", raw[: 2**20]).splitlines() if words else ())
    sample = b"\n".join([line[:300] for line in lines if not line.isascii()][:300])

    def known(text: str) -> int:
        found = {fold(word) for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()}
        # One letter of an alphabet arises by chance.
        return sum(len(word) for word in found if word in words and (word[1:] or word > "\u3000"))

    page = max(_OTHER_PAGES, key=lambda page: known(sample.decode(page, "replace")))
    better = known(sample.decode(page, "replace")) > known(_decode_western(sample))
    return raw.decode(page, "replace") if better else _decode_western(raw)


def _decode_western(raw: bytes) -> str:
    """UTF-8 where it is valid; other bytes in the code page that makes most of them letters."""
    text = raw.decode("utf-8", "surrogateescape")
    stray = bytes(ord(c) & 0xFF for c in re.findall("[\udc80-\udcff]", text[:65536]))
    page = max(_CODE_PAGES, key=lambda p: sum(map(stray.decode(p, "replace").count, "éÉäöüßµ")))
    letters = bytes(range(0x80, 0x100)).decode(page, "replace")
    return text.translate(dict(enumerate(letters, 0xDC80)))


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a file, whatever its encoding and line ends; see :func:`decode`."""
    return decode(read_bytes(Path(path)), str(path), encoding)


def unaccented(text: str) -> str:
    """``text`` in lower case and without accents."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(letters).casefold().replace("ı", "i")


def fold(text: str) -> str:
    """``text`` as lower-case words, without accents or punctuation, for comparing names."""
    return " ".join(re.findall(r"[^\W_]+|\?", unaccented(text)))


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
