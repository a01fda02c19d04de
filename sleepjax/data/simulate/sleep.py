"""Simulated nights, in memory or as EDF files. They test software; they prove nothing of sleep."""

import itertools
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np

from sleepjax.core import EPOCH_S, Hypnogram, Recording
from sleepjax.core.errors import choose, require
from sleepjax.core.files import atomic, local_folder
from sleepjax.data.simulate import architecture, physiology
from sleepjax.data.simulate.device import DEVICES, Device
from sleepjax.io.recordings.edf import SIMULATOR as EQUIPMENT

_EVENING = datetime(2000, 1, 1, 22, 30)
_SLEEP_EDF_STAGES = "W123R"


def simulate_night(
    seed: int = 0, *, person: int = 0, n_epochs: int = 960, device: Device | str = "lab"
) -> tuple[Recording, Hypnogram]:
    """Simulate one night of EEG and EOG, with its scoring.

    Parameters
    ----------
    seed : int
        Chooses the night. The same seed and person give the same sleep on every device.
    person : int
        Chooses the sleeper's traits: amplitudes, spectral slope, alpha and spindle frequency.
    n_epochs : int
        Six or more hold all five stages.
    device : Device or {"lab", "headband"}
        The recorder: a laboratory's, a headband that loses the slow waves, or your own.

    Returns
    -------
    recording : Recording
        EEG and EOG in µV, at the device's rate.
    scoring : Hypnogram
        The stage that each epoch was drawn from.
    """
    require(n_epochs >= 1, f"n_epochs must be at least 1, got {n_epochs}.")
    require(min(seed, person) >= 0, f"seed and person must be 0 or more, got {seed}, {person}.")
    device = device if isinstance(device, Device) else choose("device", device, DEVICES)
    rng = np.random.default_rng([seed, person])
    start = _EVENING + timedelta(minutes=int(rng.integers(60)))
    stages = architecture.draw_stages(rng, n_epochs)
    shares = architecture.blend(rng, stages)
    signals = physiology.generate(rng, shares, physiology.Person.draw(person))
    recording = Recording(
        data=device.record(signals, physiology.SFREQ, rng),
        sfreq=float(device.sfreq),
        ch_names=device.ch_names,
        start=start,
        name=f"simulated-{person}-{seed}",
        units=("uV", "uV"),
        notes=("The signals are simulated.",),
    )
    return recording, Hypnogram(stages=stages, start=start)


def simulate_cohort(
    out: str | Path,
    *,
    n_people: int = 8,
    n_epochs: int = 960,
    device: Device | str = "lab",
    seed: int = 0,
    first_person: int = 0,
) -> list[Path]:
    """Write one night of each person to ``out``, in the layout of Sleep-EDF's telemetry study.

    Person 7 gets ``ST7071J0-PSG.edf`` and ``ST7071JP-Hypnogram.edf``, and is the same sleeper in
    every cohort; ``first_person`` gives a cohort of others. Earlier simulated files of these names
    are replaced, and real ones never.

    Parameters
    ----------
    out : path
        The folder for the files.
    n_people : int
        How many people, with one night each.
    n_epochs, device, seed
        As for :func:`simulate_night`.
    first_person : int
        The number of the first person. The last one's must be under 100.

    Returns
    -------
    list of Path
        The signal files.
    """
    require(
        n_people >= 1 and 0 <= first_person <= 100 - n_people,
        f"Sleep-EDF's names number people from 0 to 99; got {n_people} from {first_person}.",
    )
    folder = local_folder(out)
    require(not folder.is_file(), f"{folder} is a file. Give a folder.")
    files = {
        person: (folder / f"ST7{person:02}1J0-PSG.edf", folder / f"ST7{person:02}1JP-Hypnogram.edf")
        for person in range(first_person, first_person + n_people)
    }
    for path in itertools.chain(*files.values()):
        require(_is_replaceable(path), f"{path} exists and is not simulated. Give a new folder.")
    for person, (signal_file, scoring_file) in files.items():
        recording, hypnogram = simulate_night(seed, person=person, n_epochs=n_epochs, device=device)
        folder.mkdir(parents=True, exist_ok=True)
        start = recording.start or _EVENING
        _write(signal_file, start, _signals(recording), None)
        _write(scoring_file, start, [], _annotations(hypnogram))
    return [signal_file for signal_file, _ in files.values()]


def _is_replaceable(path: Path) -> bool:
    if not path.exists():
        return True
    with path.open("rb") as file:
        return EQUIPMENT.encode() in file.read(256)


def _signals(recording: Recording) -> list[edfio.EdfSignal]:
    limit = float(np.ceil(np.abs(recording.data).max() / 500) * 500)
    return [
        edfio.EdfSignal(
            channel.astype(np.float64),
            recording.sfreq,
            label=name,
            physical_dimension="uV",
            physical_range=(-limit, limit),
        )
        for name, channel in zip(recording.ch_names, recording.data.T, strict=True)
    ]


def _annotations(hypnogram: Hypnogram) -> list[edfio.EdfAnnotation]:
    stages = hypnogram.stages
    edges = [0, *(1 + np.flatnonzero(np.diff(stages))).tolist(), len(stages)]
    return [
        edfio.EdfAnnotation(
            a * EPOCH_S, (b - a) * EPOCH_S, f"Sleep stage {_SLEEP_EDF_STAGES[stages[a]]}"
        )
        for a, b in itertools.pairwise(edges)
    ]


def _write(
    path: Path,
    start: datetime,
    signals: list[edfio.EdfSignal],
    annotations: list[edfio.EdfAnnotation] | None,
) -> None:
    edf = edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date(), equipment_code=EQUIPMENT),
        starttime=start.time(),
        data_record_duration=EPOCH_S if signals else None,
        annotations=annotations,
    )
    with atomic(path) as scratch:
        edf.write(scratch)
