"""Dreem's open data sets: a scorer's JSON list, and the ``hypnogram`` in an HDF5 recording."""

import dataclasses
from pathlib import Path
from typing import Any

from sleepjax.core.errors import InputError, import_extra, require
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import doubts
from sleepjax.io.scoring.codes import is_number, parse_codes
from sleepjax.io.scoring.events import NoStagesError, from_labels
from sleepjax.io.scoring.limits import MAX_DURATION_S
from sleepjax.io.scoring.options import Options

HDF5_MAGIC = b"\x89HDF"


def read_list(values: Any, name: str, options: Options) -> Hypnogram:
    """Read one stage for each epoch. Integers are Dreem's unless the user gives others."""
    require(
        isinstance(values, list) and all(isinstance(value, str | None) for value in values),
        f"{name} is JSON, but not a list of stages such as [0, 0, 1, 2]. Give the scoring file.",
    )
    legend, epoch_s = options.legend, options.epoch_s
    if not any(map(is_number, legend)):
        legend = {**parse_codes("dreem"), **legend}
    labels = [(0, value or "") for value in values]
    night = from_labels(labels, name, legend, epoch_s=epoch_s or EPOCH_S)
    return doubts.review(night, (), epoch_s, given=bool(epoch_s))


def read_hdf5(path: Path, options: Options) -> Hypnogram:
    """Read the consensus that is stored with the signals."""
    h5py = import_extra("h5py", "formats", f"Reading {path}")
    try:
        with h5py.File(path, "r") as file:
            if file.get("hypnogram", getlink=True) is None:
                raise NoStagesError(f"{path} has no 'hypnogram'. Give its scoring file.")
            stored = isinstance(file.get("hypnogram", getlink=True), h5py.HardLink)
            data = file["hypnogram"] if stored else None
            require(
                isinstance(data, h5py.Dataset) and data.ndim == 1 and data.dtype.kind in "iuf",
                f"{path} has no list of numbers named 'hypnogram'. Give its scoring file.",
            )
            assert data is not None
            require(
                data.size * EPOCH_S <= MAX_DURATION_S,
                f"{path} claims {data.size:,} epochs, which is beyond the limit. Is it one night?",
            )
            values = [str(value) for value in data[()]]
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged HDF5 file ({error}). Copy it again.") from error
    return read_list(values, str(path), dataclasses.replace(options, epoch_s=EPOCH_S))
