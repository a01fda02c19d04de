"""ISRUC-Sleep, in which folders and not file names tell people apart."""

import re
from collections import defaultdict
from pathlib import Path

from sleepjax.io.layouts.base import Layout, NightFiles, keyed, pair
from sleepjax.io.layouts.names import folders_agree

_NUMBERED = re.compile(r"(?:subject|sub|s)?[-_ ]?\d+", re.IGNORECASE)


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """``7_2.txt`` is the second scorer of ``7.rec``, not a second night."""
    paired = pair(
        keyed(files, r"(\d+)\.(?:rec|edf)"),
        keyed(files, r"(\d+)_[12]\.(?:txt|xlsx)"),
        folders_agree,
    )
    paired = {file: found for file, found in paired.items() if found or file.suffix == ".rec"}
    root = source if source.is_dir() else source.parent
    stems = defaultdict(set)
    for file in paired:
        for folder in file.parents[:2]:
            stems[folder].add(file.stem)
    nights = []
    for file, scorings in paired.items():
        # Group II has subject/1/1.rec and subject/2/2.rec; the others have subject/subject.rec.
        night = file.parent if file.parent.name == file.stem else file.with_suffix("")
        holder = night.parent
        has_nights = (
            _NUMBERED.fullmatch(holder.name)
            and holder.is_relative_to(root)
            and stems[holder] <= {"1", "2"}
        )
        scorers = {scoring.stem: scoring for scoring in reversed(scorings)}  # .txt before .xlsx
        nights.append(
            NightFiles(
                name=_within(night, root),
                subject=_within(holder if has_nights else night, root),
                recording=file,
                scorings=tuple(scorers[stem] for stem in sorted(scorers)),
                usual_codes="isruc",
            )
        )
    return nights


def _within(path: Path, root: Path) -> str:
    """Numbers restart in each group, so the group's folder is part of a name."""
    return path.relative_to(root).as_posix() if path != root else path.name


LAYOUT = Layout(find, "1/1.rec with 1/1_1.txt and 1/1_2.txt")
