"""Staging one night, timed beside YASA."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import sleepjax as sj
from experiments.common.tables import RESULTS, Table
from experiments.default_model import peer


def timing(
    recording: Path, /, *, repeats: int = 3, cpu: bool = False, results: Path = RESULTS
) -> None:
    """Time both in a warm process and as whole commands, turn about, and keep the medians.

    Parameters
    ----------
    cpu
        Count processor time, not elapsed time. For a machine that is busy with other work.
    """
    clock, unit = (_processor_time, "CPU s") if cpu else (time.perf_counter, "s")
    stager, raw = sj.Stager.load(), peer.read(recording)

    def ours(source: object) -> None:
        night = stager.read(source)
        stager.adapt(night).predict(night)

    def one_round(folder: str) -> dict[str, float]:
        stage = ("sleepjax", "stage", recording, "--out", folder, "--overwrite")
        jobs: dict[str, Callable[[], object]] = {
            "memory": lambda: ours(raw),
            "yasa memory": lambda: peer.stage(raw),
            "file": lambda: ours(recording),
            "yasa file": lambda: peer.stage(peer.read(recording)),
            "empty": lambda: _command(folder, *stage),
            "filled": lambda: _command(folder, *stage),
            "yasa command": lambda: _command(folder, peer.__name__, recording, f"{folder}/y.txt"),
        }
        return {name: _seconds(name, job, clock) for name, job in jobs.items()}

    ours(raw)
    peer.stage(raw)
    rounds = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            rounds.append(one_round(folder))
    median = {name: statistics.median(times[name] for times in rounds) for name in rounds[0]}
    pairs = {
        "Warm, from an `mne.io.Raw`": ("memory", "yasa memory"),
        "Warm, from the file": ("file", "yasa file"),
        "Whole command, empty compilation cache": ("empty", "yasa command"),
        "Whole command, filled compilation cache": ("filled", "yasa command"),
    }
    timed = [f"sleepjax ({unit})", f"YASA ({unit})"]
    Table(
        name="default-timing",
        columns=["Job", *timed, "Times faster"],
        rows=[[job, median[a], median[b], median[b] / median[a]] for job, (a, b) in pairs.items()],
        formats={**dict.fromkeys(timed, ".2f"), "Times faster": ".1f"},
        details={"rounds": rounds, "recording": recording.name},
    ).save(results)


def _command(folder: str, *words: object) -> None:
    env = {**os.environ, "SLEEPJAX_CACHE": f"{folder}/cache"}
    words = (sys.executable, "-m", *words)
    subprocess.run(list(map(str, words)), env=env, check=True, capture_output=True)


def _processor_time() -> float:
    return sum(os.times()[:4])


def _seconds(name: str, job: Callable[[], object], clock: Callable[[], float]) -> float:
    start = clock()
    job()
    seconds = clock() - start
    print(f"{name}: {seconds:.2f} s", file=sys.stderr)
    return seconds
