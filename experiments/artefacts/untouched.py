"""Real nights as they were recorded: what is flagged, and what that does to kappa."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import sleepjax as sj
from experiments.artefacts.nights import stage, whole_nights
from experiments.common.tables import RESULTS, Cell, Table
from sleepjax.data import Preprocess
from sleepjax.evaluation import agreement
from sleepjax.io.scoring.alignment import align

_DROPOUTS = int(sj.Flag.FLAT | sj.Flag.CLIPPED | sj.Flag.MISSING)
_ARTEFACTS = 255 - _DROPOUTS

Scored = tuple[sj.Recording, np.ndarray]


def untouched(ucddb: Path, sleep_edf: Path, /, *, results: Path = RESULTS) -> None:
    """Count the flags on real nights, and score the whole ones with and without them.

    Parameters
    ----------
    ucddb
        Holds nights/<name>.edf with <name>_stage.txt, and wake-n3/<name>.npz.
    sleep_edf
        Holds Sleep-EDF's recordings and hypnograms.
    """
    sets = {
        "UCD, whole nights": whole_nights(ucddb),
        "UCD, wake and N3": _wake_and_n3(ucddb),
        "Sleep-EDF at 20 Hz, Fpz-Cz": _sleep_edf(sleep_edf, "Fpz-Cz"),
        "Sleep-EDF at 20 Hz, Pz-Oz": _sleep_edf(sleep_edf, "Pz-Oz"),
    }
    shares = ["Sleep flagged", "Sleep, worst night", "Wake flagged"]
    Table(
        name="artefacts-untouched",
        columns=["Data", "Nights", "Sleep epochs", *shares],
        rows=[[name, *_flagged(nights)] for name, nights in sets.items()],
        formats=dict.fromkeys(shares, ".1%"),
    ).save(results)
    Table(
        name="artefacts-kappa",
        columns=["Model", "Night", "Kappa without detection", "With", "Epochs that lose a stage"],
        rows=[
            [f"`{model}`", Path(night.name).stem, *_kappas(sj.Stager.load(model), night, y)]
            for model in ("default", "robustsleepnet")
            for night, y in whole_nights(ucddb)
        ],
    ).save(results)


def _flagged(nights: Iterable[Scored]) -> list[Cell]:
    sleep, wake = [], []
    for night, y in nights:
        found = (Preprocess().apply(night)[1] & _ARTEFACTS) != 0
        sleep.append(found[y > 0])
        wake.append(found[y == 0])
    asleep, awake = np.concatenate(sleep), np.concatenate(wake)
    worst = max(float(own.mean()) for own in sleep if len(own))
    return [len(sleep), len(asleep), float(asleep.mean()), worst, float(awake.mean())]


def _kappas(stager: sj.Stager, night: sj.Recording, y: np.ndarray) -> list[Cell]:
    """Over the same epochs both times: one that loses its stage is an error."""

    def nothing(x: np.ndarray, sfreq: float, epochs: np.ndarray, **_: object) -> np.ndarray:
        return np.zeros(len(epochs), np.uint8)

    with mock.patch("sleepjax.core.artefacts.channel.find_artefacts", nothing):
        before = stage(stager, night.data[:, 0], night.sfreq)
    after = stage(stager, night.data[:, 0], night.sfreq)
    y, names = np.where(before.has_stage, y, -1), (*after.class_names, "unscored")
    stages = (result.hypnogram.stages % len(names) for result in (before, after))
    kappas = [agreement(y, own, None, names)["kappa"] for own in stages]
    return [*kappas, int(np.sum(before.has_stage & ~after.has_stage))]


def _wake_and_n3(ucddb: Path) -> Iterator[Scored]:
    for path in sorted(ucddb.glob("wake-n3/*.npz")):
        with np.load(path) as person:
            x = person["x"].astype("f4").ravel()
            yield sj.read_recording(x, float(person["fs"])), person["y"]


def _sleep_edf(folder: Path, channel: str) -> Iterator[Scored]:
    for path in sorted(folder.glob("*-PSG.edf")):
        (scoring,) = folder.glob(f"{path.name[:7]}*-Hypnogram.edf")
        night = sj.read_recording(path, channel)
        yield night, align(sj.read_scoring(scoring), night)
