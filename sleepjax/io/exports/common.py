"""What the writers share: the stages of any scoring, and writing a file whole."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core.errors import InputError
from sleepjax.core.files import atomic
from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring.alignment import on_epochs

ScoringLike = Any
"""A staged night, or anything that :func:`~sleepjax.read_scoring` takes."""


def as_hypnogram(night: ScoringLike) -> Hypnogram:
    """The stages of a staged night, or of any scoring."""
    if isinstance(night, Hypnogram | Hypnodensity):
        return night if isinstance(night, Hypnogram) else night.hypnogram
    from sleepjax.io.scoring.read import read_scoring

    return read_scoring(night)


def stages_from_zero(night: Hypnogram) -> np.ndarray:
    """The stage of each 30 s from time 0, whatever the length and onset of the pages."""
    if (night.epoch_s, night.offset_s) == (EPOCH_S, 0):
        return night.stages
    n_epochs = max(math.floor((night.offset_s + len(night) * night.epoch_s) / EPOCH_S + 0.5), 0)
    return on_epochs(night, night.offset_s, n_epochs)


@contextlib.contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that becomes ``path`` when whole; a failure names ``path``."""
    try:
        with atomic(Path(path)) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Check its folder and the free space."
        ) from error
