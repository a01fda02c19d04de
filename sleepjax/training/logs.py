"""What a run tells: its log, of one JSON object a line, and its progress on standard error."""

import contextlib
import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from sleepjax.core.files import atomic
from sleepjax.training.hosts import is_leader

LOG = "log.jsonl"
Record = dict[str, Any]
_LINE_EVERY_S = 30.0


def read_log(folder: Path) -> list[Record]:
    """The records in ``folder``, up to any line that a kill cut short."""
    records = []
    with contextlib.suppress(FileNotFoundError, ValueError):
        for line in (folder / LOG).read_text(encoding="utf-8").splitlines():
            records.append(json.loads(line))
    return records


def write_log(folder: Path, records: list[Record]) -> None:
    with atomic(folder / LOG) as scratch:
        scratch.write_text("".join(json.dumps(r) + "\n" for r in records), encoding="utf-8")


def append_log(folder: Path, record: Record) -> None:
    """Add a line. Twenty models do so between two dispatches, so it goes without Python's files."""
    file = os.open(f"{folder}/{LOG}", os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    try:
        line = (json.dumps(record) + "\n").encode()
        while line:
            line = line[os.write(file, line) :]
    finally:
        os.close(file)


def say(message: str, show: bool) -> None:
    """Print a line of progress, on the first host alone."""
    if show and is_leader():
        print(f"{message}\n", end="", file=sys.stderr, flush=True)  # Whole, among threads too.


class ProgressBar:
    """One phase of the models that train at once: a bar in a terminal, and lines anywhere else."""

    def __init__(self, title: str, total: int, show: bool) -> None:
        self._title, self._total, self._show = title, total, show and is_leader()
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._live = self._show and self._console.is_terminal and not self._console.is_jupyter
        self._live &= threading.current_thread() is threading.main_thread()  # Bars would collide.
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            TextColumn("{task.fields[status]}"),
            console=self._console,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(title, total=total, status="compiling")
        self._began = self._printed = time.monotonic()
        self._line = ""

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def update(self, step: int, loss: float, epochs_per_s: float) -> None:
        status = f"loss {loss:.3f}, {epochs_per_s:,.0f} epochs/s"
        self._line = f"{self._title}: step {step}/{self._total}, {status}"
        if self._live:
            self._bar.update(self._task, completed=step, status=status, refresh=True)
        elif time.monotonic() - self._printed > _LINE_EVERY_S and step < self._total:
            self._print()

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()
        self._print()

    def _print(self) -> None:
        self._printed = time.monotonic()
        if self._show and self._line:
            self._console.file.write(f"{self._line}, {self._printed - self._began:.0f} s\n")
            self._console.file.flush()
