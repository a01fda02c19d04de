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


def timing(recording: Path, /, *, repeats: int = 3, results: Path = RESULTS) -> None:
    """Time both in a warm process and as whole commands, turn about, and keep the medians."""
    stager, raw = sj.Stager.load(), peer.read(recording)
    with tempfile.TemporaryDirectory() as folder:

        def command(*words: object, cache: str = "") -> None:
            env = {**os.environ, "SLEEPJAX_CACHE": cache}
            subprocess.run(
                [sys.executable, *map(str, words)], env=env, check=True, capture_output=True
            )

        def warm(source: object) -> None:
            night = stager.read(source)
            stager.adapt(night).predict(night)

        def ours(cache: str) -> None:
            command(
                "-m", "sleepjax", "stage", recording, "--out", folder, "--overwrite", cache=cache
            )

        jobs: dict[str, Callable[[], object]] = {
            "memory": lambda: warm(raw),
            "yasa memory": lambda: peer.stage(raw),
            "file": lambda: warm(recording),
            "yasa file": lambda: peer.stage(peer.read(recording)),
            "empty": lambda: ours(tempfile.mkdtemp(dir=folder)),
            "filled": lambda: ours(f"{folder}/cache"),
            "yasa command": lambda: command("-m", peer.__name__, recording, f"{folder}/yasa.txt"),
        }
        first, *rounds = [{n: _seconds(job) for n, job in jobs.items()} for _ in range(repeats + 1)]
    median = {name: statistics.median(times[name] for times in rounds) for name in first}
    pairs = {
        "Warm, from an `mne.io.Raw`": ("memory", "yasa memory"),
        "Warm, from the file": ("file", "yasa file"),
        "Whole command, empty compilation cache": ("empty", "yasa command"),
        "Whole command, filled compilation cache": ("filled", "yasa command"),
    }
    Table(
        name="default-timing",
        columns=["Job", "sleepjax (s)", "YASA (s)", "Times faster"],
        rows=[[job, median[a], median[b], median[b] / median[a]] for job, (a, b) in pairs.items()],
        formats={"sleepjax (s)": ".2f", "YASA (s)": ".2f", "Times faster": ".1f"},
        details={"rounds": rounds, "recording": recording.name},
    ).save(results)


def _seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start
