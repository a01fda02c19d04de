"""How much a scoring file may claim. Limits on its size are in :mod:`sleepjax.io.text`."""

MAX_DURATION_S = 21 * 86_400
"""The latest onset, and the longest span."""

MAX_EVENTS = 500_000
"""Annotations, XML elements or spreadsheet rows in one file."""

MAX_DEPTH = 32
"""Nesting of XML and JSON."""
