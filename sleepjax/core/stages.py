"""Sleep stages, and the flags that mark an epoch's signal as unsound."""

import enum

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
    """What is wrong with an epoch's signal. Arrays hold these as ``uint8`` bits; 0 is sound.

    A flagged epoch is left out of the training loss, but is still predicted and scored.
    """

    FLAT = 1
    CLIPPED = 2
    MISSING = 4


NO_SIGNAL = int(Flag.FLAT | Flag.MISSING)
"""The bits of an epoch that has nothing to read; a network sees its nearest neighbour instead."""
