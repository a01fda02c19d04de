"""The bundled model on EDF files from a clinic that it never trained on: the UCD apnoea set."""

import tempfile
import warnings
from fractions import Fraction
from pathlib import Path

import edfio
import numpy as np

import sleepjax as sj
from experiments.common.tables import RESULTS, Cell, Table
from sleepjax.core import EPOCH_S, STAGE_NAMES
from sleepjax.evaluation.agreement import agreement

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "night.png"
_CREDIT = (
    "EEG and scoring: St. Vincent's University Hospital / UCD Sleep Apnea Database (PhysioNet)"
)


def clinic(ucddb: Path, /, *, results: Path = RESULTS, picture: Path = PICTURE) -> None:
    """Check both bundled models on the wake and N3 excerpts, and draw a night.

    Parameters
    ----------
    ucddb
        Holds nights/<name>.edf with <name>_stage.txt, and wake-n3/<name>.npz.
    """
    path = min(ucddb.glob("nights/*.edf"))
    scoring = sj.read_scoring(path.with_name(f"{path.stem}_stage.txt"), codes="ucddb")
    _draw(sj.Stager.load().adapt(path).predict(path, scoring=scoring), picture)
    files = sorted(ucddb.glob("wake-n3/*.npz"))
    rows = [row for name in ("default", "default-1") for row in _wake_and_n3(name, files)]
    columns, formats = (
        ["Model", "Adaptation", "Scored as", "Epochs", *STAGE_NAMES],
        dict.fromkeys(STAGE_NAMES, ".1%"),
    )
    Table(name="default-wake-n3", columns=columns, rows=rows, formats=formats).save(results)


def invariance(recordings: tuple[Path, ...], /, *, results: Path = RESULTS) -> None:
    """Save each recording's EEG as EDF in other ways, and count the stages that change."""
    from scipy.signal import resample_poly

    stager, changed = sj.Stager.load(), {}
    for path in recordings:
        night = stager.read(path)
        x, sfreq, before = night.data[:, 0], night.sfreq, _stages(stager, night)
        time = np.arange(len(x)) / sfreq
        live = np.repeat(before >= 0, round(EPOCH_S * sfreq))
        variants = {
            "× 0.2": (0.2 * x, sfreq, "uV"),
            "× 5": (5 * x, sfreq, "uV"),
            "Inverted": (-x, sfreq, "uV"),
            "In mV": (x / 1e3, sfreq, "mV"),
            "In V": (x / 1e6, sfreq, "V"),
            "In µV, with a blank unit": (x, sfreq, ""),
            "With an offset of 5 SD": (x + 5 * x.std(), sfreq, "uV"),
            "With 50-Hz hum of 1 SD": (
                x + live * x.std() * np.sin(100 * np.pi * time),
                sfreq,
                "uV",
            ),
        }
        for rate in (100, 200, 256, 500):
            ratio = Fraction(rate) / Fraction(sfreq)
            variants[f"At {rate} Hz"] = (resample_poly(x, *ratio.as_integer_ratio()), rate, "uV")
        for label, (signal, rate, unit) in variants.items():
            with tempfile.TemporaryDirectory() as folder:
                saved = edfio.EdfSignal(signal, rate, label="EEG", physical_dimension=unit)
                edfio.Edf([saved]).write(file := Path(folder) / "night.edf")
                after = _stages(stager, stager.read(file))
            changed.setdefault(label, []).append(float(np.mean(after != before)))
    names = [path.stem for path in recordings]
    Table(
        name="default-invariance",
        columns=["The same signal", *names],
        rows=[[label, *shares] for label, shares in changed.items()],
        formats=dict.fromkeys(names, ".1%"),
    ).save(results)


def _wake_and_n3(name: str, files: list[Path]) -> list[list[Cell]]:
    """Each person's epochs are joined end to end, and staged as one recording."""
    stager, names = sj.Stager.load(name), STAGE_NAMES
    counts = {method: np.zeros((len(names), len(names))) for method in ("auto", "none")}
    for file in files:
        with np.load(file) as person, warnings.catch_warnings():
            warnings.simplefilter("ignore", sj.SleepjaxWarning)
            night = stager.read(person["x"].astype("f4").ravel(), float(person["fs"]))
            for method, confusion in counts.items():
                result = stager.adapt(night, method=method).predict(night)
                y = np.where(result.has_signal, person["y"], -1)
                confusion += agreement(y, result.logits.argmax(1))["confusion"]
    return [
        [f"`{name}`", f"`{method}`", stage.name, int(row.sum()), *(row / row.sum()).tolist()]
        for method, confusion in counts.items()
        for stage in (sj.Stage.W, sj.Stage.N3)
        for row in [confusion[stage]]
    ]


def _stages(stager: sj.Stager, night: sj.Recording) -> np.ndarray:
    return stager.adapt(night).predict(night).hypnogram.stages


def _draw(result: sj.StagedNight, path: Path) -> None:
    from PIL import Image

    figure = result.plot()
    figure.text(0.995, 0, _CREDIT, ha="right", va="top", fontsize=7, color="0.35")
    figure.savefig(path, dpi=120, bbox_inches="tight")
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
