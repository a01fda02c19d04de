"""Every named model that we have weights for, beside YASA."""

import dataclasses
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

import sleepjax as sj
from experiments.common.tables import RESULTS, Cell, Table
from experiments.default_model import peer
from sleepjax.core import EPOCH_S
from sleepjax.data.preprocess import Preprocess
from sleepjax.evaluation.agreement import agreement

_NAMES = "robustsleepnet", "robustsleepnet:0dfcee73", "default", "default-1"
_HALF_HOUR = 60
Night = tuple[sj.Recording, np.ndarray]
"""A recording, and its scorer's stages: -1 also where it has no signal."""


def read_nights(ucddb: Path) -> dict[str, Night]:
    nights = {}
    for path in sorted(ucddb.glob("nights/*.edf")):
        recording = sj.read_recording(path)
        stages = sj.read_scoring(path.with_name(f"{path.stem}_stage.txt"), codes="ucddb").stages
        flat = Preprocess().apply(recording)[1] & sj.Flag.FLAT
        nights[path.stem] = recording, np.where(flat, -1, stages[: recording.n_epochs])
    return nights


def models(ucddb: Path, /, *, results: Path = RESULTS) -> None:
    """Score whole nights, half-hours of them, and the nights at 50 Hz. YASA needs the peers extra.

    Parameters
    ----------
    ucddb
        Holds nights/<name>.edf with <name>_stage.txt.
    """
    warnings.simplefilter("ignore")
    nights, rows = read_nights(ucddb), []
    for name in _NAMES:
        stage = partial(_stages, sj.Stager.load(name), "auto" if "default" in name else "none")
        slow = np.mean(
            [agreement(y, stage(_at_50_hz(night)))["kappa"] for night, y in nights.values()]
        )
        rows.append([f"`{name}`", *_scores(stage, nights), float(slow)])
    rows.append(["YASA 0.8.1", *_scores(_yasa, nights), None])
    columns = ["Model", *nights, "Mean kappa", "N3 found", "Half-hours", "At 50 Hz"]
    table = Table(name="published-models", columns=columns, rows=rows, formats={"N3 found": ".0%"})
    table.save(results)


def _scores(stage: Callable[[sj.Recording], np.ndarray], nights: dict[str, Night]) -> list[Cell]:
    recordings, truth = zip(*nights.values(), strict=True)
    whole = list(map(stage, recordings))
    kappas = [agreement(y, found)["kappa"] for y, found in zip(truth, whole, strict=True)]
    deep = np.concatenate(whole)[np.concatenate(truth) == sj.Stage.N3] == sj.Stage.N3
    scored, found = [], []
    for recording, y in nights.values():
        size = round(_HALF_HOUR * EPOCH_S * recording.sfreq)
        for i in range(len(y) // _HALF_HOUR):
            excerpt = dataclasses.replace(recording, data=recording.data[i * size :][:size])
            if ((own := y[i * _HALF_HOUR :][:_HALF_HOUR]) >= 0).any():
                scored.append(own)
                found.append(stage(excerpt))
    short = agreement(np.concatenate(scored), np.concatenate(found))["kappa"]
    return [*kappas, float(np.mean(kappas)), float(deep.mean()), short]


def _stages(stager: sj.Stager, method: str, night: sj.Recording) -> np.ndarray:
    return stager.adapt(night, method=method).predict(night).logits.argmax(-1)


def _yasa(night: sj.Recording) -> np.ndarray:
    import mne

    x = night.data.T * 50e-6 / np.quantile(np.abs(night.data), 0.95)
    return peer.stage(mne.io.RawArray(x, mne.create_info(1, night.sfreq, "eeg"), verbose="error"))


def _at_50_hz(night: sj.Recording) -> sj.Recording:
    return dataclasses.replace(
        night, data=resample_poly(night.data, 50, round(night.sfreq)), sfreq=50
    )
