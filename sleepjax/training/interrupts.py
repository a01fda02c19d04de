"""Turning a scheduler's SIGTERM, or Ctrl-C, into a request to save and stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any, Self

from sleepjax.core.errors import Interrupted

_heeded: ContextVar["StopRequest | None"] = ContextVar("stop", default=None)


class StopRequest:
    """While it is entered, the first SIGTERM or SIGINT only sets :attr:`signal`.

    A second one acts as usual. The first is raised on leaving, as :class:`Interrupted` or
    ``KeyboardInterrupt``.
    """

    def __init__(self, listen: bool) -> None:
        self._signal, self._outer = 0, _heeded.get()
        self._listen = listen and threading.current_thread() is threading.main_thread()
        self._handlers: dict[int, Any] = {}

    @property
    def signal(self) -> int:
        """The number of the signal that asked to stop, or 0."""
        return self._signal or (self._outer.signal if self._outer else 0)

    def ask(self, number: int) -> None:
        """Ask to stop, as that signal would, unless one has come."""
        self._signal = self._signal or number

    @contextlib.contextmanager
    def heeded(self) -> Iterator[None]:
        """In another thread, which gets no signals: requests made in this block follow this one."""
        token = _heeded.set(self)
        try:
            yield
        finally:
            _heeded.reset(token)

    def __enter__(self) -> Self:
        for number in (signal.SIGTERM, signal.SIGINT) if self._listen else ():
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                self._handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._restore()
        if kind is None:
            self.obey(self.signal)

    @staticmethod
    def obey(number: int) -> None:
        """Raise the stop that the signal of this number asks for; nothing for 0."""
        if number == signal.SIGINT:
            raise KeyboardInterrupt
        if number:
            raise Interrupted("Stopped by SIGTERM, after a checkpoint. The same command resumes.")

    def _note(self, number: int, _: FrameType | None) -> None:
        self.ask(number)
        self._restore()

    def _restore(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())
