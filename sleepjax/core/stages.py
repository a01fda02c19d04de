"""Sleep stages, and the flags that mark an epoch's signal as unsound."""

import enum
from typing import Any

import numpy as np

EPOCH_S = 30.0
"""Length of an epoch in seconds."""

STAGE_NAMES = ("W", "N1", "N2", "N3", "REM")
UNSCORED = -1


class Stage(enum.IntEnum):
    """An AASM sleep stage. R&K stages 3 and 4 are both ``N3``."""

    UNSCORED = -1
    W = 0
    N1 = 1
    N2 = 2
    N3 = 3
    REM = 4


class Flag(enum.IntFlag):
    """What is wrong with an epoch's signal. Arrays hold these as ``uint8`` bits.

    ``HUM`` or ``HEARTBEAT`` alone is a remark, and spoils nothing; where they hide the EEG, the
    epoch is ``NOISE`` too. A ``CLIPPED`` epoch is staged, but enters no scaling,
    personalisation or training loss. Any other flag ruins the epoch, which gets no stage either.
    """

    FLAT = 1
    CLIPPED = 2
    MISSING = 4
    DISCONNECTED = 8
    HUM = 16
    NOISE = 32
    MOVEMENT = 64
    HEARTBEAT = 128


_SPOILED = int(~(Flag.HUM | Flag.HEARTBEAT))

NO_SIGNAL = _SPOILED & ~int(Flag.CLIPPED)
"""The bits of a ruined epoch, which has no EEG to read; a network sees a neighbour instead."""


def is_sound(flags: Any) -> Any:
    """Whether each epoch may enter a scale, a personalisation or a loss, from its ``flags``."""
    return (flags & _SPOILED) == 0


def main_fault(flags: np.ndarray) -> np.ndarray:
    """The one flag that best explains each epoch: what ruined it, and a cause before its signs."""
    hum, heartbeat, noise = Flag.HUM, Flag.HEARTBEAT, Flag.NOISE
    signs = [Flag.MISSING, Flag.FLAT, Flag.DISCONNECTED, heartbeat | noise, hum | noise, noise]
    signs += [Flag.MOVEMENT, Flag.CLIPPED, heartbeat, hum]
    causes = [bits & ~noise or noise for bits in signs]
    return np.select([(flags & bits) == bits for bits in signs], causes, 0)
