"""The Dreem Open Datasets, whose nights have five scorers each."""

from pathlib import Path

from sleepjax.io.layouts.base import Layout, NightFiles, keyed, pair


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """Each ``.h5`` holds a consensus; the scorers' own lists are published apart from it."""
    scored = [file for file in files if file.parent.name.lower().startswith("scorer")]
    paired = pair(keyed(files, r"(.+)\.(?:h5|hdf5)"), keyed(scored, r"(.+)\.json"))
    return [
        NightFiles(name=file.stem, subject=file.stem, recording=file, scorings=tuple(scorings))
        for file, scorings in paired.items()
    ]


LAYOUT = Layout(find, "<id>.h5, and scorer_1/<id>.json to scorer_5/<id>.json")
