"""YASA on one EEG channel. As a script it is YASA's whole job: ``peer.py night.edf out.csv``."""

import sys
from pathlib import Path
from typing import Any

import numpy as np


def read(path: Path) -> Any:
    """The file's first channel with its 95th percentile at 50 µV: YASA needs a true unit."""
    import mne

    raw = mne.io.read_raw_edf(path, verbose="error").pick([0]).load_data(verbose="error")
    return raw.apply_function(lambda x: x * 50e-6 / np.quantile(np.abs(x), 0.95))


def stage(raw: Any) -> np.ndarray:
    """Stages, numbered as ours are."""
    import yasa

    return yasa.SleepStaging(raw, eeg_name=raw.ch_names[0]).predict().as_int().to_numpy()


if __name__ == "__main__":
    np.savetxt(sys.argv[2], stage(read(Path(sys.argv[1]))), "%d")
