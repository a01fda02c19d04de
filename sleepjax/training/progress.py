"""Progress on standard error: a bar in a terminal or notebook, and plain lines in a job's log."""

import time
from collections.abc import Mapping
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

_LINE_EVERY_S = 30.0


class PhaseProgress:
    """Shows one phase of the models that run at once."""

    def __init__(self, title: str, total: int, show: bool) -> None:
        self._title, self._total, self._show = title, total, show
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._live = show and self._console.is_terminal and not self._console.is_jupyter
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

    def update(self, step: int, values: Mapping[str, float]) -> None:
        status = f"loss {values['loss']:.3f}, {values['epochs_per_s']:,.0f} epochs/s"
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
