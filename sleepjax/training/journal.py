"""A run's log: one JSON object a line."""

import contextlib
import json
from pathlib import Path
from typing import Any

from sleepjax.core.files import atomic

LOG = "log.jsonl"
Record = dict[str, Any]


def read_log(folder: Path) -> list[Record]:
    """The records in ``folder``, up to any line that a kill cut short."""
    records = []
    with contextlib.suppress(FileNotFoundError, ValueError):
        for line in (folder / LOG).read_text(encoding="utf-8").splitlines():
            records.append(json.loads(line))
    return records


def write_log(folder: Path, records: list[Record]) -> None:
    with atomic(folder / LOG) as scratch:
        scratch.write_text("".join(json.dumps(r) + "\n" for r in records), encoding="utf-8")


def append_log(folder: Path, record: Record) -> None:
    with (folder / LOG).open("a", encoding="utf-8") as file:
        file.write(json.dumps(record) + "\n")
