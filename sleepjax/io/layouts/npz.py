"""A folder of ``.npz`` files, one a night, that hold epochs of waveforms or feature vectors."""

import math
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, InputError
from sleepjax.core.errors import require
from sleepjax.io.layouts.base import Layout, NightFiles
from sleepjax.io.layouts.sleep_edf import person
from sleepjax.io.recordings.source import MAX_SAMPLES, check_size

_KEYS = ("x", "y", "epoch_index", "fs", "feature_names", "ch_names", "ch_label", "unit")


@dataclass(frozen=True, kw_only=True, eq=False)
class Epochs:
    """The checked content of one file.

    Attributes
    ----------
    x : ndarray, shape (n_epochs, n_features) or (n_epochs, n_samples, n_channels)
    y : ndarray, shape (n_epochs,), or None
        As the file has it.
    """

    x: np.ndarray
    y: np.ndarray | None
    epoch_index: np.ndarray
    feature_names: tuple[str, ...]
    ch_names: tuple[str, ...] | None
    unit: str | None


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """The person is the file's ``subject``, or else is read from its name."""
    nights = []
    for file in files:
        if file.suffix.lower() == ".npz":
            subject, problem = "", ""
            try:
                given = _texts(_load(file, ("subject",)).get("subject", ()))
                require(len(set(given)) < 2, f"{file} names several subjects. Save a file a night.")
                subject = "".join(given[:1])
            except InputError as error:
                problem = str(error)
            subject = subject or person(file.stem)
            nights.append(
                NightFiles(name=file.stem, subject=subject, recording=file, problem=problem)
            )
    return nights


def read_epochs(path: Path) -> Epochs:
    """Read ``x`` and what describes it. Nothing is unpickled."""
    arrays = _load(path, _KEYS)
    require("x" in arrays, f"{path} has no array 'x'. Save the epochs under that name.")
    x, names = arrays["x"], _texts(arrays.get("feature_names", ()))
    require(
        x.dtype.kind in "iuf" and x.ndim in (2, 3) and x.size,
        f"{path}: x must be numbers with one row an epoch, got {x.dtype} of shape {x.shape}.",
    )
    if names:
        require(
            x.shape[1:] == (len(names),),
            f"{path}: x has shape {x.shape}, but there are {len(names)} feature_names.",
        )
    else:
        x = _waveforms(path, x, arrays.get("fs"))
    y, index = arrays.get("y"), arrays.get("epoch_index", np.arange(len(x)))
    for key, array in (("y", y), ("epoch_index", index)):
        if array is not None:
            require(
                array.shape in ((len(x),), (len(x), 1)),
                f"{path}: x has {len(x)} epochs, but {key} has shape {array.shape}. Give one each.",
            )
    index = index.ravel()
    require(
        index.dtype.kind in "iuf"
        and np.isfinite(index).all()
        and (index == np.abs(np.round(index))).all()
        and (index[1:] > index[:-1]).all(),
        f"{path}: epoch_index must be rising whole numbers from 0 up. Sort the epochs by time.",
    )
    check_size(str(path), EPOCH_S * float(index[-1]))
    with np.errstate(over="ignore"):
        x = x.astype(np.float32, copy=False)
    return Epochs(
        x=x,
        y=None if y is None else y.ravel(),
        epoch_index=index.astype(np.int64),
        feature_names=names,
        ch_names=_texts(arrays.get("ch_names", arrays.get("ch_label", ()))) or None,
        unit="".join(_texts(arrays.get("unit", ()))[:1]) or None,
    )


def _waveforms(path: Path, x: np.ndarray, fs: np.ndarray | None) -> np.ndarray:
    """``x`` with its channels last."""
    if fs is None or fs.size != 1 or fs.dtype.kind not in "iuf":
        raise InputError(
            f"{path} needs 'fs' (one rate in Hz) for waveforms, or 'feature_names' for vectors."
        )
    n_samples = float(fs.item()) * EPOCH_S
    x = x[..., None] if x.ndim == 2 else x
    x = x if abs(x.shape[1] - n_samples) < 0.5 else x.transpose(0, 2, 1)
    require(
        abs(x.shape[1] - n_samples) < 0.5,
        f"{path}: 30 s at fs = {fs.item():g} Hz are {n_samples:g} samples, but x has "
        f"{max(x.shape[1:])} an epoch. Correct fs, or cut 30-s epochs.",
    )
    return x


def _texts(array: Any) -> tuple[str, ...]:
    values = np.ravel(array).tolist()
    return tuple(
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values
    )


def _load(path: Path, keys: Collection[str]) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {info.filename: info.file_size for info in archive.infolist()}
            return {
                key: _member(archive, f"{key}.npy", sizes[f"{key}.npy"], path)
                for key in keys
                if f"{key}.npy" in sizes
            }
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each have their own
        raise InputError(f"{path} is not a readable .npz file ({error}). Save it again.") from error


def _member(archive: zipfile.ZipFile, name: str, size: int, path: Path) -> np.ndarray:
    with archive.open(name) as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
        require(
            not dtype.hasobject,
            f"{path}: {name[:-4]} holds Python objects, which are unsafe to load. "
            "Save it as an array of numbers or of str.",
        )
        require(
            math.prod(shape) * max(dtype.itemsize, 1) <= min(size, 8 * MAX_SAMPLES),
            f"{path}: {name[:-4]} claims the shape {shape}, which is more than the file holds or "
            f"than the limit of {8 * MAX_SAMPLES >> 30} GB. Save it again, one night a file.",
        )
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


LAYOUT = Layout(find, "one .npz a night, with x, and fs or feature_names")
