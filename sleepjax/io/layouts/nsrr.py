"""SHHS and the other cohorts of the National Sleep Research Resource."""

import functools
import re
from pathlib import Path

from sleepjax.io.layouts.base import Layout, NightFiles, keyed, pair

_COHORTS = "shhs|mesa|mros|chat|cfs|ccshs|sof|abc|homepap|bestair|numom2b|heartbeat"


def find(source: Path, files: list[Path], cohorts: str = _COHORTS) -> list[NightFiles]:
    """A name is ``<cohort>-<visit>-<person>``, and a person keeps their number at every visit."""
    night = rf"((?:{cohorts})(?:\d|-[a-z][\w-]*)-[a-z]{{0,2}}\d{{4,}})"
    paired = pair(
        keyed(files, rf"{night}\.edf"),
        keyed(files, rf"{night}(?:-nsrr|-profusion|\.edf)?\.(?:xml|eannot|annot)"),
    )
    nights = []
    for file, scorings in paired.items():
        name = file.stem.lower()
        scorings.sort(key=lambda scoring: not scoring.name.lower().endswith("-nsrr.xml"))
        subject = f"{re.findall(cohorts, name)[0]}-{name.rpartition('-')[2]}"
        nights.append(
            NightFiles(name=name, subject=subject, recording=file, scorings=tuple(scorings[:1]))
        )
    return nights


SHHS = Layout(functools.partial(find, cohorts="shhs"), "shhs1-200001.edf with ...-nsrr.xml")
LAYOUT = Layout(find, "mesa-sleep-0001.edf and the like, with ...-nsrr.xml or ...-profusion.xml")
