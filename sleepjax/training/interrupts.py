"""Turning a scheduler's SIGTERM, or Ctrl-C, into a request to save and stop."""

import signal
import threading
from types import FrameType
from typing import Any, Self

from sleepjax.core.errors import Interrupted


class StopRequest:
    """While it is entered, the first SIGTERM or SIGINT only sets :attr:`signal`.

    A second one acts as usual. The first is raised on leaving, as :class:`Interrupted` or
    ``KeyboardInterrupt``.
    """

    def __init__(self, listen: bool) -> None:
        self.signal = 0
        self._listen = listen and threading.current_thread() is threading.main_thread()
        self._handlers: dict[int, Any] = {}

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
        self.signal = number
        self._restore()

    def _restore(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())
