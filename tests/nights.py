"""Small recordings and scorings on disk, written by edfio and not by our own code."""

from datetime import date, time

import edfio
import numpy as np


def noise(seconds, sfreq=10, seed=0):
    """White noise of 20 µV."""
    return np.random.default_rng(seed).normal(0, 20, round(seconds * sfreq))


def write_edf(path, signals=None, *, sfreq=10, unit="uV", stages=None, record_s=None):
    """Write ``signals`` by label (by default four epochs of C4-M1), and any ``stages``."""
    signals = {"C4-M1": noise(120, sfreq)} if signals is None else signals
    edf = edfio.Edf(
        [edfio.EdfSignal(x, sfreq, label=k, physical_dimension=unit) for k, x in signals.items()],
        recording=edfio.Recording(startdate=date(2021, 3, 4)),
        starttime=time(23, 0),
        data_record_duration=record_s,
        annotations=stages,
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    edf.write(path)
    return path


def pages(stages, page_s=30, first_s=0):
    """Annotations for stages such as ``"W12R"``."""
    return [
        edfio.EdfAnnotation(first_s + i * page_s, page_s, f"Sleep stage {stage}")
        for i, stage in enumerate(stages)
    ]


def write_text(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def write_dreem(path, x, sfreq=10, hypnogram=None):
    import h5py

    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file["signals/eeg/C3_M2"] = x
        file["signals/eog/EOG1"] = -x
        for group in file["signals"].values():
            group.attrs.update(fs=sfreq, unit="uV")
        if hypnogram is not None:
            file["hypnogram"] = hypnogram
    return path
