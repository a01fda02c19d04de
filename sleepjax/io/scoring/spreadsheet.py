"""Excel workbooks, such as ISRUC's."""

import datetime
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from sleepjax.core.errors import InputError, import_extra, require
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring import table
from sleepjax.io.scoring.limits import MAX_EVENTS
from sleepjax.io.scoring.options import Options
from sleepjax.io.text import MAX_BYTES, Row, read_bytes, trimmed

MAGIC = b"PK\x03\x04"
_COLUMNS = 64


def read(path: Path, options: Options) -> Hypnogram:
    """Read the one sheet that holds stages, as a table."""
    nights, errors = {}, []
    for title, rows in sorted(_sheets(path).items(), key=lambda sheet: -len(sheet[1])):
        try:
            nights[title] = table.read(rows, str(path), options)
        except InputError as error:
            # A fault in the longest sheet must not let a summary sheet stand in for it.
            errors.append((error, table.holds_stages(rows)))
            if errors[-1][1] and not nights:
                raise
    if not nights:
        raise errors[0][0] if errors else InputError(f"{path} is empty. Give the scoring file.")
    require(
        len({night.stages.tobytes() for night in nights.values()}) == 1,
        f"{path} has stages on several sheets ({', '.join(nights)}). Save the one to use alone.",
    )
    return next(iter(nights.values()))


def _sheets(path: Path) -> dict[str, list[Row]]:
    openpyxl = import_extra("openpyxl", "formats", f"Reading {path}")
    content, sheets, count = io.BytesIO(read_bytes(path)), {}, 0
    try:
        with zipfile.ZipFile(content) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require(size <= MAX_BYTES, f"{path} unpacks beyond the limit of {MAX_BYTES >> 20} MB.")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = []
                for line, values in enumerate(
                    sheet.iter_rows(values_only=True, max_col=_COLUMNS), 1
                ):
                    count += 1
                    if count > MAX_EVENTS:
                        raise InputError(f"{path} has more than the limit of {MAX_EVENTS:,} rows.")
                    if values.count(None) < len(values):
                        rows.append(trimmed(line, [_text(value) for value in values]))
                sheets[sheet.title] = [row for row in rows if row.cells]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part causes.
        raise InputError(
            f"{path} is not a readable .xlsx workbook ({error}). Save it again, or as CSV."
        ) from error
    return {title: rows for title, rows in sheets.items() if rows}


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return str(round(value.total_seconds(), 3))
    return "" if value is None else str(value)
