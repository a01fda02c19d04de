"""Overlapping the work on many nights, while few of them are in memory."""

import contextlib
import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from sleepjax.core.errors import SleepjaxWarning

_T = TypeVar("_T")
_MAX_WORKERS = 8
_listening = threading.local()


def overlapped(
    items: Iterable[_T],
    read: Callable[[_T], Any],
    compute: Callable[[_T, Any], Any],
    write: Callable[[_T, Any], Any],
    workers: int | None = None,
) -> Generator[tuple[_T, Future[Any]], None, None]:
    """Each item in turn, with what ``write`` returned for it or the error of any step.

    ``read`` runs ahead and ``write`` behind, on threads. ``compute`` stays on the caller's, which
    has JAX's settings and gets the interrupts, and gives the devices one program at a time.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = workers or min(cores or 1, _MAX_WORKERS)
    reading: deque[tuple[_T, Future[Any]]] = deque()
    written: deque[tuple[_T, Future[Any]]] = deque()
    waiting = deque(items)
    readers, writers = ThreadPoolExecutor(workers), ThreadPoolExecutor(workers)
    with contextlib.ExitStack() as stack:
        if len(waiting) > 1:
            # BLAS's threads spin between its small products, on cores that the readers need.
            stack.enter_context(threadpool_limits(1, "blas"))
        stack.callback(writers.shutdown)
        stack.callback(readers.shutdown, cancel_futures=True)
        while waiting or reading:
            while waiting and len(reading) <= workers:
                item = waiting.popleft()
                reading.append((item, readers.submit(read, item)))
            item, future = reading.popleft()
            try:
                future = writers.submit(write, item, compute(item, future.result()))
            except Exception as error:
                future = Future()
                future.set_exception(error)
            written.append((item, future))
            while written and (written[0][1].done() or len(written) > workers):
                yield written.popleft()
        yield from written


@contextlib.contextmanager
def warnings_by_thread() -> Iterator[None]:
    """Make :func:`listening` work. ``catch_warnings`` alone would mix up the threads' warnings."""
    with warnings.catch_warnings(action="always", category=SleepjaxWarning):
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            heard = getattr(_listening, "heard", None)
            if heard is not None and issubclass(category, SleepjaxWarning):
                heard.append(str(message))
            else:
                usual(message, category, *rest, **named)

        warnings.showwarning = show
        yield


@contextlib.contextmanager
def listening(heard: list[str]) -> Iterator[None]:
    """Add this thread's warnings to ``heard``, and do not show them."""
    _listening.heard = heard
    try:
        yield
    finally:
        _listening.heard = None


@contextlib.contextmanager
def progress_bar(done: int, total: int, show: bool) -> Iterator[Callable[[], None]]:
    """A bar on a terminal or in a notebook, and in a log a line for each twentieth."""
    if not show:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    is_live = console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    options: dict[str, Any] = {"disable": not is_live, "redirect_stdout": sys.stdout.isatty()}
    with Progress(*columns, console=console, transient=True, **options) as bar:
        task = bar.add_task("Staging nights", completed=done, total=total)

        def advance() -> None:
            nonlocal done
            done += 1
            bar.advance(task)
            if not is_live and done % max(total // 20, 1) == 0:
                print(f"Night {done} of {total}", file=sys.stderr, flush=True)

        yield advance
