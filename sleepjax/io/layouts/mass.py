"""The Montreal Archive of Sleep Studies."""

from pathlib import Path

from sleepjax.io.layouts.base import Layout, NightFiles, keyed, pair

_NIGHT = r"(\d\d-\d\d-\d{4})(?:[ _-]|%20)"


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """Stages are in ``Base.edf``; the files of spindles and other events are passed over."""
    recordings = keyed(files, rf"{_NIGHT}PSG\.edf")
    paired = pair(recordings, keyed(files, rf"{_NIGHT}Base\.edf"))
    return [
        NightFiles(name=name, subject=name, recording=file, scorings=tuple(paired[file][:1]))
        for file, name in recordings.items()
    ]


LAYOUT = Layout(find, "'01-03-0001 PSG.edf' with '01-03-0001 Base.edf'")
