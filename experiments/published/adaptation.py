"""One RobustSleepNet, adapted to each of two nights, as recorded and on simulated devices."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np

import sleepjax as sj
from experiments.common.tables import RESULTS, Cell, Table
from experiments.published.models import Night, read_nights
from sleepjax.core import EPOCH_S
from sleepjax.data import NightArrays, write_store
from sleepjax.data.preprocess import PRESETS
from sleepjax.data.simulate.device import DEVICES, Device

_MODEL, _QUIET = "robustsleepnet:0dfcee73", sj.Runtime(progress=False)
_DEVICES = {
    "As recorded": None,
    "Headband: half the gain, 6 to 30 Hz": DEVICES["headband"],
    "White noise of 15 µV": Device(noise_uv=15.0, sfreq=128),
}
_METHODS = "bn", "auto", "sf-uida"


def adaptation(ucddb: Path, /, *, results: Path = RESULTS) -> None:
    """Score each night unadapted, adapted to itself without labels, and fine-tuned on the other.

    Parameters
    ----------
    ucddb
        Holds nights/<name>.edf with <name>_stage.txt.
    """
    nights = read_nights(ucddb)
    rows: list[list[Cell]] = []
    for label, device in _DEVICES.items():
        with tempfile.TemporaryDirectory() as folder:
            arrays = (_arrays(name, night, device) for name, night in nights.items())
            store = write_store(folder, arrays, PRESETS["robustsleepnet"].spec(["EEG"]))
            rows += [[label, name, *_kappas(store, name)] for name in nights]
    methods = [f"`{method}`" for method in (*_METHODS, "finetune")]
    columns = ["Device", "Night", "Source only", *methods]
    Table(name="published-adaptation", columns=columns, rows=rows).save(results)


def _kappas(store: sj.Store, name: str) -> list[float]:
    night, others = store.select([name]), tuple({*store.subjects} - {name})
    scores = [sj.evaluate(_MODEL, night, method, runtime=_QUIET) for method in ("none", *_METHODS)]
    split, options = [sj.Fold(train=others, test=(name,))], {"config": {"validation": 0}}
    tuned = sj.train(
        store, target=store, method="finetune", init=_MODEL, split=split, runtime=_QUIET, **options
    )
    return [each["kappa"] for each in (*scores, tuned.metrics)]


def _arrays(name: str, night: Night, device: Device | None) -> NightArrays:
    recording, y = night
    if device:
        # The clinic's unit is unknown, so the 95th percentile is taken for 50 µV.
        x = recording.data * 50 / np.quantile(np.abs(recording.data), 0.95)
        x = device.record(x.repeat(2, 1), recording.sfreq, np.random.default_rng(0))[:, :1]
        x[np.flatnonzero(np.repeat(y < 0, round(EPOCH_S * device.sfreq)))] = 0
        recording = dataclasses.replace(recording, data=x, sfreq=device.sfreq)
    x, flags = PRESETS["robustsleepnet"].apply(recording)
    return NightArrays(name=name, subject=name, x=x, y=y, flags=flags)
