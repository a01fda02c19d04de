"""What the writers share."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from sleepjax.core.errors import InputError
from sleepjax.core.files import atomic
from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.core.hypnogram import Hypnogram


def as_hypnogram(night: Hypnogram | Hypnodensity) -> Hypnogram:
    return night if isinstance(night, Hypnogram) else night.hypnogram


@contextlib.contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that becomes ``path`` when whole; a failure names ``path``."""
    try:
        with atomic(Path(path)) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Check its folder and the free space."
        ) from error
