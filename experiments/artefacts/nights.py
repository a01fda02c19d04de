"""The UCD apnoea set's whole nights, and staging them as the command does."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sleepjax as sj
from sleepjax.io.scoring.alignment import align


def whole_nights(ucddb: Path) -> Iterator[tuple[sj.Recording, np.ndarray]]:
    """Each recording in ``nights/``, and its scorer's stages."""
    for path in sorted(ucddb.glob("nights/*.edf")):
        night = sj.read_recording(path)
        scoring = sj.read_scoring(path.with_name(f"{path.stem}_stage.txt"), codes="ucddb")
        yield night, align(scoring, night)


def stage(stager: sj.Stager, x: np.ndarray, sfreq: float) -> sj.StagedNight:
    """Stage one channel, after ``auto``."""
    night = sj.Recording(data=x[:, None], sfreq=sfreq, ch_names=("C3-M2",))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.SleepjaxWarning)
        return stager.adapt(night).predict(night)
