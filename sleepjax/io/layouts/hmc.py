"""The Haaglanden Medisch Centrum's sleep staging database: one night a person."""

from pathlib import Path

from sleepjax.io.layouts.base import Layout, NightFiles, keyed, pair


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """The scoring comes both as EDF+ and as text, which say the same."""
    recordings = keyed(files, r"(SN\d{3})\.edf")
    paired = pair(recordings, keyed(files, r"(SN\d{3})[._]sleepscoring\.(?:edf|txt)"))
    return [
        NightFiles(name=name, subject=name, recording=file, scorings=tuple(paired[file][:1]))
        for file, name in recordings.items()
    ]


LAYOUT = Layout(find, "SN001.edf with SN001_sleepscoring.edf or .txt")
