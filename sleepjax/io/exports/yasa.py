"""Stages as the integers that YASA reads."""

import math
from pathlib import Path

from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S, STAGE_NAMES
from sleepjax.io.exports.common import as_hypnogram, writing
from sleepjax.io.scoring.alignment import on_epochs

_CODES = {name: i for i, name in enumerate(STAGE_NAMES)}
_CODES |= {"Light": 2, "Deep": 3, "NREM": 2, "Sleep": 1}
_UNSCORED = -2
"""YASA's -1 is an artefact."""


def write_yasa(path: str | Path, hypnogram: Hypnogram | Hypnodensity) -> None:
    """Write an integer a line for each 30 s from time 0: 0 W, 1 N1, 2 N2, 3 N3, 4 REM, -2 unscored.

    Read it with ``numpy.loadtxt``, or with ``read_scoring(path, codes="yasa")``.
    """
    night = as_hypnogram(hypnogram)
    require(
        set(night.class_names) <= set(_CODES),
        f"YASA has no codes for the classes {', '.join(night.class_names)}. Export CSV instead.",
    )
    codes = [*map(_CODES.get, night.class_names), _UNSCORED]
    n_epochs = max(math.floor((night.offset_s + len(night) * night.epoch_s) / EPOCH_S + 0.5), 0)
    stages = on_epochs(night, night.offset_s, n_epochs)
    with writing(path) as scratch:
        scratch.write_text("".join(f"{codes[stage]}\n" for stage in stages), encoding="ascii")
