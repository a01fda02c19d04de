"""Sleep stages, their merged classes, and the flags that mark an epoch's artefacts."""

import enum
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sleepjax.core.errors import InputError, require

EPOCH_S = 30.0
"""Length of an epoch in seconds."""

STAGE_NAMES = ("W", "N1", "N2", "N3", "REM")
UNSCORED = -1

MERGED_STAGES: Mapping[int, Mapping[str, tuple[str, ...]]] = {
    5: {name: (name,) for name in STAGE_NAMES},
    4: {"W": ("W",), "Light": ("N1", "N2"), "Deep": ("N3",), "REM": ("REM",)},
    3: {"W": ("W",), "NREM": ("N1", "N2", "N3"), "REM": ("REM",)},
    2: {"W": ("W",), "Sleep": ("N1", "N2", "N3", "REM")},
}
"""For each number of classes, the AASM stages that each class holds."""

STAGES_OF = {name: held for scheme in MERGED_STAGES.values() for name, held in scheme.items()}
"""The AASM stages that a class of any of those schemes holds."""

Classes = int | Sequence[str] | None
"""A number of classes in :data:`MERGED_STAGES`, their names, or None for no change."""


class Stage(enum.IntEnum):
    """An AASM sleep stage. R&K stages 3 and 4 are both ``N3``."""

    UNSCORED = -1
    W = 0
    N1 = 1
    N2 = 2
    N3 = 3
    REM = 4


class StageMerger(NamedTuple):
    """The ``names`` of merged classes, and for each former class the one that it goes ``into``."""

    names: tuple[str, ...]
    into: np.ndarray

    def labels(self, stages: np.ndarray) -> np.ndarray:
        """Class indices of any shape, merged. Unscored epochs stay so."""
        return np.append(self.into, UNSCORED).astype(np.int8)[stages]

    def probabilities(self, probabilities: np.ndarray) -> np.ndarray:
        """Probabilities, shape (..., n_classes), summed within each merged class."""
        return np.stack([probabilities[..., own].sum(-1) for own in self._members()], -1)

    def logits(self, logits: np.ndarray, temperature: Any = 1.0) -> np.ndarray:
        """Logits whose softmax at ``temperature`` sums that of ``logits`` at the same one."""
        if np.array_equal(self.into, np.arange(len(self.names))):
            return logits
        scaled = np.asarray(logits, np.float64) / temperature
        with np.errstate(invalid="ignore"):  # An epoch without a signal may hold NaN.
            merged = [np.logaddexp.reduce(scaled[..., own], -1) for own in self._members()]
        return (np.stack(merged, -1) * temperature).astype(np.float32)

    def _members(self) -> np.ndarray:
        return np.arange(len(self.names))[:, None] == self.into


def stage_merger(class_names: Sequence[str], classes: Classes, what: str) -> StageMerger:
    """How ``class_names`` merge into ``classes``; an error that names ``what`` if they do not."""
    have = tuple(class_names)
    wanted = have if classes is None else merged_names(classes)
    if wanted == have:
        return StageMerger(have, np.arange(len(have)))
    homes = [
        [i for i, name in enumerate(wanted) if {*STAGES_OF[own]} <= {*STAGES_OF.get(name, ())}]
        for own in have
        if own in STAGES_OF
    ]
    start = f"{what} has the classes {', '.join(have)}, which cannot be merged into "
    start += ", ".join(wanted)
    require(
        all(name in STAGES_OF for name in (*have, *wanted)),
        f"{start}: only sleep stages ({', '.join(STAGES_OF)}) can be.",
    )
    require(
        all(len(home) == 1 for home in homes),
        f"{start}: merged stages cannot be split again. Ask for {len(have)} classes or fewer.",
    )
    into = np.array(homes).reshape(-1)
    require(len(set(into)) == len(wanted), f"{start}: one of those would be empty.")
    return StageMerger(wanted, into)


def merged_names(classes: int | Sequence[str]) -> tuple[str, ...]:
    """The names of a number of classes. Names are returned as they are."""
    if isinstance(classes, Integral) and classes in MERGED_STAGES:
        return tuple(MERGED_STAGES[int(classes)])
    if isinstance(classes, list | tuple) and all(isinstance(name, str) for name in classes):
        return tuple(classes)
    choices = "; ".join(f"{n} ({', '.join(names)})" for n, names in MERGED_STAGES.items())
    raise InputError(f"classes must be one of {choices}. Got {classes!r}.")


class Flag(enum.IntFlag):
    """What is wrong with an epoch's signal. Arrays hold these as ``uint8`` bits.

    ``HUM`` or ``HEARTBEAT`` alone is a remark, and no artefact; where they hide the EEG, the
    epoch is ``NOISE`` too. A ``CLIPPED`` epoch is staged, but enters no scaling,
    personalisation or training loss. Any other flag rejects the epoch, which gets no stage either.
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
"""The bits of a rejected epoch, which has no EEG to read; a network sees a neighbour instead."""


def is_sound(flags: Any) -> Any:
    """Whether each epoch is artefact-free, and so may enter a scale, an adaptation or a loss."""
    return (flags & _SPOILED) == 0


def main_fault(flags: np.ndarray) -> np.ndarray:
    """The one flag that best explains each epoch: what rejects it, and a cause before a sign."""
    hum, heartbeat, noise = Flag.HUM, Flag.HEARTBEAT, Flag.NOISE
    signs = [Flag.MISSING, Flag.FLAT, Flag.DISCONNECTED, heartbeat | noise, hum | noise, noise]
    signs += [Flag.MOVEMENT, Flag.CLIPPED, heartbeat, hum]
    causes = [bits & ~noise or noise for bits in signs]
    return np.select([(flags & bits) == bits for bits in signs], causes, 0)
