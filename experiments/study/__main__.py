"""Staging a folder of nights without their pages: speed beside a YASA loop, and peak memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tyro

import sleepjax as sj
from experiments.common.tables import RESULTS, Table
from experiments.default_model import peer


def measure(
    recording: Path,
    /,
    *,
    few: int = 20,
    many: int = 200,
    repeats: int = 3,
    results: Path = RESULTS,
) -> None:
    """Stage folders of links to one EDF file. Run it on an idle machine.

    Parameters
    ----------
    few
        Nights in the timed folder, and in the smaller one whose memory is measured.
    many
        Nights in the larger one.
    repeats
        Rounds of timing, of which the median is kept.
    """
    with tempfile.TemporaryDirectory() as scratch:
        one, small, large = (_links(recording, Path(scratch), n) for n in (1, few, many))
        # The commands go first: a child's peak memory starts from this process's.
        _command(one)  # Fills the compilation cache.
        commands = {few: _command(small), many: _command(large)}
        jobs = {"sleepjax": _ours, "YASA loop": _yasa}
        for job in jobs.values():
            job(one)
        rounds = [
            {name: _seconds(job, small) for name, job in jobs.items()} for _ in range(repeats)
        ]
    rates = {name: 60 * few / statistics.median(r[name] for r in rounds) for name in jobs}
    Table(
        name="study-speed",
        columns=["Stager", "Nights a minute", "Times YASA"],
        rows=[[name, rate, rate / rates["YASA loop"]] for name, rate in rates.items()],
        formats={"Nights a minute": ".0f", "Times YASA": ".1f"},
        details={"rounds": rounds, "nights": few, "recording": recording.name},
    ).save(results)
    Table(
        name="study-memory",
        columns=["Nights", "Seconds", "Nights a minute", "Peak memory (MB)"],
        rows=[[n, seconds, 60 * n / seconds, peak] for n, (seconds, peak) in commands.items()],
        formats={"Seconds": ".1f", "Nights a minute": ".0f", "Peak memory (MB)": ".0f"},
        details={"recording": recording.name},
    ).save(results)


def _links(recording: Path, scratch: Path, count: int) -> Path:
    folder = Path(tempfile.mkdtemp(dir=scratch)) / "nights"
    folder.mkdir()
    for i in range(count):
        (folder / f"person{i:03}.edf").symlink_to(recording.resolve())
    return folder


def _ours(folder: Path) -> None:
    study = sj.stage(folder, tempfile.mkdtemp(dir=folder.parent), pages=False, progress=False)
    assert not study.failed and not study.n_skipped


def _yasa(folder: Path) -> None:
    out = Path(tempfile.mkdtemp(dir=folder.parent))
    for path in sorted(folder.iterdir()):
        np.savetxt(out / f"{path.stem}.txt", peer.stage(peer.read(path)), "%d")


def _seconds(job: Callable[[Path], None], folder: Path) -> float:
    start = time.perf_counter()
    job(folder)
    return time.perf_counter() - start


def _command(folder: Path) -> tuple[float, float]:
    """The whole command's seconds, and its peak resident memory in MB."""
    out = tempfile.mkdtemp(dir=folder.parent)
    words = ["-m", "sleepjax", "stage", str(folder), "--out", out, "--no-pages", "--quiet"]
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *words], stdout=sys.stderr) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, "sleepjax stage failed."
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e6


if __name__ == "__main__":
    tyro.cli(measure)
