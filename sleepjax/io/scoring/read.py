"""Telling a scoring file's format from its content."""

from pathlib import Path

from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring import edf
from sleepjax.io.scoring.codes import Codes, parse_codes
from sleepjax.io.scoring.events import from_labels
from sleepjax.io.text import read_text


def read_scoring(path: str | Path, *, codes: Codes = None) -> Hypnogram:
    """Read the sleep stages in a scoring file."""
    path, legend = Path(path), parse_codes(codes)
    if path.suffix.lower() == ".edf":
        return edf.read(path, legend)
    lines = enumerate(map(str.strip, read_text(path).split("\n")), 1)
    return from_labels([(i, s) for i, s in lines if s and s[0] != "#"], str(path), legend)
