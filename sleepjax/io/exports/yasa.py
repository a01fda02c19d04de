"""Stages as the integers that YASA reads."""

from pathlib import Path

from sleepjax.core.errors import require
from sleepjax.core.stages import STAGE_NAMES
from sleepjax.io.exports.common import ScoringLike, as_hypnogram, stages_from_zero, writing

_CODES = {name: i for i, name in enumerate(STAGE_NAMES)}
_CODES |= {"Light": 2, "Deep": 3, "NREM": 2, "Sleep": 1}
_UNSCORED = -2
"""YASA's -1 is an artefact."""


def write_yasa(path: str | Path, hypnogram: ScoringLike) -> None:
    """Write an integer a line for each 30 s from time 0, in YASA's codes.

    Those are 0 W, 1 N1, 2 N2, 3 N3, 4 REM and -2 unscored. Read the file with ``numpy.loadtxt``, or
    with ``read_scoring(path, codes="yasa")``. As in YASA, merged classes share those codes: Light
    and NREM are 2, Deep is 3 and Sleep is 1. The file does not say which are meant.

    Parameters
    ----------
    path : path
        The file to write, which is replaced if it exists.
    hypnogram : any scoring
        A staged night, or anything that :func:`~sleepjax.read_scoring` takes: a file, a
        ``Hypnogram``, an array or list of stages, a table or annotations.
    """
    night = as_hypnogram(hypnogram)
    require(
        set(night.class_names) <= set(_CODES),
        f"YASA has no codes for the classes {', '.join(night.class_names)}. Export CSV instead.",
    )
    codes = [*map(_CODES.get, night.class_names), _UNSCORED]
    stages = stages_from_zero(night)
    with writing(path) as scratch:
        scratch.write_text("".join(f"{codes[stage]}\n" for stage in stages), encoding="ascii")
