"""Measure the time and memory of reading and of ``prepare``, each in a fresh process."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np
import tyro

from experiments.common.tables import RESULTS, Table

_SFREQ = 256
_MEASURE = """
import json, re, sys, time
from sleepjax.data.prepare import prepare
from sleepjax.io.recordings import read_recording
wall, cpu = time.perf_counter(), time.process_time()
{call}
peak_kb = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, peak_kb / 1000]))
"""
_COLUMNS = ("Seconds", "CPU seconds", "Peak memory (MB)")
_FORMATS = dict(zip(_COLUMNS, (".2f", ".2f", ".0f"), strict=True))


def run(*, scratch: Path | None = None, out: Path = RESULTS) -> None:
    """Write files of noise, read them and save the table. It needs Linux and 4 GB of disk.

    Parameters
    ----------
    scratch
        Where to put the files, which are removed afterwards.
    out
        The folder of tables.
    """
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        folder = Path(name)
        day = _write_noise(folder / "day.edf", hours=24, n_channels=64)
        label = f"Read one channel of a 24-hour, 64-channel EDF ({day.stat().st_size / 1e9:.1f} GB)"
        rows = [[label, *_measure("read_recording(sys.argv[1], 'EEG 40')", day)]]
        day.unlink()
        night = _write_noise(folder / "night.edf", hours=8, n_channels=8)
        for n in (10, 100):
            cohort = folder / f"cohort-{n}"
            cohort.mkdir()
            for i in range(n):
                os.link(night, cohort / f"P{i}.edf")
                (cohort / f"P{i}.txt").write_text("W\nN1\nN2\nN3\nR\n" * 192)
            cost = _measure("prepare(*sys.argv[1:], workers=2)", cohort, folder / f"store-{n}")
            rows.append([f"Prepare {n} nights of 8 hours, with two workers", *cost])
    Table(name="reading", columns=("Job", *_COLUMNS), rows=rows, formats=_FORMATS).save(out)


def _write_noise(path: Path, *, hours: int, n_channels: int) -> Path:
    """Write one minute with edfio, then repeat its records."""
    noise = np.random.default_rng(0).normal(0, 20, (n_channels, 60 * _SFREQ))
    signals = [
        edfio.EdfSignal(x, _SFREQ, label=f"EEG {i}", physical_dimension="uV")
        for i, x in enumerate(noise)
    ]
    raw, header_size = edfio.Edf(signals).to_bytes(), 256 * (n_channels + 1)
    with path.open("wb") as file:
        file.write(raw[:236] + f"{hours * 3600:<8}".encode() + raw[244:header_size])
        file.writelines([raw[header_size:]] * (hours * 60))
    return path


def _measure(call: str, *paths: Path) -> list[float]:
    command = [sys.executable, "-c", _MEASURE.format(call=call), *map(str, paths)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"run": run})
