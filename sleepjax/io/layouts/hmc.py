"""The Haaglanden Medisch Centrum's sleep staging database: one night a person."""

from pathlib import Path

from sleepjax.io.layouts.base import Layout, NightFiles, one_night_each


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """The scoring comes both as EDF+ and as text, which say the same."""
    return one_night_each(files, r"(SN\d{3})\.edf", r"(SN\d{3})[._]sleepscoring\.(?:edf|txt)")


LAYOUT = Layout(find, "SN001.edf with SN001_sleepscoring.edf or .txt")
