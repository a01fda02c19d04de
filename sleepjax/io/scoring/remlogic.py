"""Embla RemLogic's event export: a preamble, then a table of every event."""

import dataclasses

from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring import table
from sleepjax.io.scoring.options import Options
from sleepjax.io.text import fold, split_rows


def matches(text: str) -> bool:
    return "remlogic event export" in fold(text[:500])


def read(text: str, name: str, options: Options) -> Hypnogram:
    """Read the ``SLEEP-`` events. The ``Sleep Stage`` column only says when an event fell."""
    rows = split_rows(text, name)
    has_events = any("event" in map(fold, row.cells) for row in rows[:1000])
    return table.read(
        rows, name, dataclasses.replace(options, column="Event" if has_events else None)
    )
