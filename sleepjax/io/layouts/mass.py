"""The Montreal Archive of Sleep Studies."""

from pathlib import Path

from sleepjax.io.layouts.base import Layout, NightFiles, one_night_each

_NIGHT = r"(\d\d-\d\d-\d{4})(?:[ _-]|%20)"


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """Stages are in ``Base.edf``; the files of spindles and other events are passed over."""
    return one_night_each(files, rf"{_NIGHT}PSG\.edf", rf"{_NIGHT}Base\.edf")


LAYOUT = Layout(find, "'01-03-0001 PSG.edf' with '01-03-0001 Base.edf'")
