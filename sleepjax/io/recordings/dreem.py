"""Dreem's HDF5, as in the DOD cohorts: one data set for each signal, under ``signals/``."""

import contextlib
import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import InputError
from sleepjax.core.errors import import_extra, require
from sleepjax.io.recordings.source import Signal, Source, check_channel_count

_DOD_SFREQ = 250.0


def open_dreem(path: Path) -> Source:
    """List the signals. The rate and unit come from attributes, or from the file's description."""
    signals: list[Signal] = []
    assumed = False
    with _opened(path) as file:
        require(
            "signals" in file,
            f"{path} is HDF5, but has no 'signals' group as Dreem's files do. Export it as EDF.",
        )
        annotated = "hypnogram" in file
        described = {
            entry["path"].strip("/"): entry
            for entry in json.loads(file.attrs.get("description", "[]"))
        }
        for kind, group in file["signals"].items():
            check_channel_count(str(path), len(signals) + max(len(group), 1))
            for label, data in group.items():
                key = f"signals/{kind}/{label}"
                facts = {**described.get(key, {}), **group.attrs, **data.attrs}
                assumed |= "fs" not in facts
                unit = facts.get("unit", "")
                signals.append(
                    Signal(
                        label=label,
                        sfreq=float(facts.get("fs", _DOD_SFREQ)),
                        n_times=int(data.size),
                        unit=unit.decode() if isinstance(unit, bytes) else str(unit),
                        load=functools.partial(_load, path, key),
                        typed_eeg=kind == "eeg",
                    )
                )
    note = f"The file gives no sampling rate; assumed DOD's {_DOD_SFREQ:g} Hz."
    return Source(
        name=str(path), signals=tuple(signals), notes=(note,) * assumed, annotated=annotated
    )


def _load(path: Path, key: str) -> np.ndarray:
    with _opened(path) as file:
        return np.ravel(file[key].astype(np.float32)[()])


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = import_extra("h5py", "formats", f"Reading {path}")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # h5py maps HDF5's faults onto many built-in types
        raise InputError(
            f"{path} is not a readable Dreem HDF5 file ({error}). Copy it again."
        ) from error
