"""A probability for each stage in each epoch."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sleepjax.core.errors import require
from sleepjax.core.filtering import runs
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import (
    EPOCH_S,
    NO_SIGNAL,
    STAGE_NAMES,
    UNSCORED,
    Classes,
    Flag,
    stage_merger,
)
from sleepjax.core.tables import dataframe

if TYPE_CHECKING:
    import pandas as pd

DOUBT = 0.6
"""An epoch is doubtful when its likeliest stage has less than this probability."""

_RESTLESS = int(Flag.NOISE | Flag.MOVEMENT)
_OF_THE_LEAD = int(Flag.FLAT | Flag.MISSING | Flag.DISCONNECTED | Flag.HEARTBEAT)
_LONGEST_MOVEMENT = (0, 4, 10)
"""Epochs, with wake on no, one or both sides. A longer stretch is more likely a loose electrode."""


def softmax(logits: np.ndarray) -> np.ndarray:
    """Softmax over the last axis, in float64."""
    weights = np.exp(logits - logits.max(-1, keepdims=True), dtype=np.float64)
    return weights / weights.sum(-1, keepdims=True)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Hypnodensity:
    """A model's output for a night, before and after the softmax.

    Attributes
    ----------
    logits : ndarray, shape (n_epochs, n_classes)
        Pre-softmax values, as the network gave them.
    temperature : float
        The calibration that divides the logits before the softmax.
    flags : ndarray, shape (n_epochs,)
        :class:`Flag` bits of each epoch.
    start : datetime or None
        Clock time of the first epoch, if known.
    class_names : tuple of str
        The name of each column of ``logits``: the five stages, unless they were merged.
    disagreement : ndarray, shape (n_epochs,), or None
        For an ensemble, the share of its models whose own likeliest stage is another.

    Examples
    --------
    >>> night = sj.Hypnodensity(logits=np.log([[0.7, 0.1, 0.1, 0.05, 0.05], [0.2] * 4 + [0.3]]))
    >>> night.hypnogram.labels, night.doubtful.tolist()
    (['W', 'REM'], [False, True])
    """

    logits: np.ndarray
    temperature: float = 1.0
    flags: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint8))
    start: datetime | None = None
    class_names: tuple[str, ...] = STAGE_NAMES
    disagreement: np.ndarray | None = None

    def __post_init__(self) -> None:
        logits = np.asarray(self.logits, np.float32)
        require(
            logits.ndim == 2 and logits.shape[1] == len(self.class_names),
            f"logits must have shape (n_epochs, {len(self.class_names)}), got {logits.shape}.",
        )
        flags = np.asarray(self.flags if len(self.flags) else np.zeros(len(logits)), np.uint8)
        require(len(flags) == len(logits), f"Got {len(flags)} flags for {len(logits)} epochs.")
        require(
            np.isfinite(logits[(flags & NO_SIGNAL) == 0]).all(),
            "logits hold NaN or infinity in epochs that have a signal.",
        )
        require(
            0 < self.temperature < np.inf,
            f"temperature must be a positive number, got {self.temperature}.",
        )
        object.__setattr__(self, "class_names", tuple(self.class_names))
        object.__setattr__(self, "logits", logits)
        object.__setattr__(self, "flags", flags)

    def __len__(self) -> int:
        return len(self.logits)

    @property
    def has_signal(self) -> np.ndarray:
        """False for each epoch that is rejected, since artefacts leave no EEG to read."""
        return (self.flags & NO_SIGNAL) == 0

    @property
    def presumed_wake(self) -> np.ndarray:
        """True where movement or muscle hide the EEG for up to 2 min beside wake, or 5 within it.

        The AASM manual scores a major body movement next to wake as W. Here W gets twice the
        probability of each other class.
        """
        presumed = np.zeros(len(self), bool)
        if "W" not in self.class_names:
            return presumed
        awake = self.has_signal & (self.logits.argmax(-1) == self.class_names.index("W"))
        restless = ((self.flags & _RESTLESS) != 0) & ((self.flags & _OF_THE_LEAD) == 0)
        for start, stop in runs(restless):
            sides = np.count_nonzero(awake[max(start - 1, 0) : stop + 1])
            presumed[start:stop] = stop - start <= _LONGEST_MOVEMENT[sides]
        return presumed

    @property
    def has_stage(self) -> np.ndarray:
        """True for each epoch that has a signal or is presumed to be wake."""
        return self.has_signal | self.presumed_wake

    @property
    def probabilities(self) -> np.ndarray:
        """Calibrated probabilities, (n_epochs, n_classes); uniform where there is no stage."""
        guess = np.log(2) * np.outer(self.presumed_wake, np.array(self.class_names) == "W")
        return softmax(np.where(self.has_signal[:, None], self.logits / self.temperature, guess))

    @property
    def confidence(self) -> np.ndarray:
        """Probability of the likeliest stage."""
        return self.probabilities.max(-1)

    @property
    def doubtful(self) -> np.ndarray:
        """True for each epoch that has a signal and a confidence under 0.6."""
        return self.has_signal & (self.confidence < DOUBT)

    @property
    def disputed(self) -> np.ndarray:
        """True for each epoch with a signal that a third or more of an ensemble stage otherwise."""
        shares = 0.0 if self.disagreement is None else self.disagreement
        return self.has_signal & (shares > 0.33)

    @property
    def entropy(self) -> np.ndarray:
        """Entropy of each epoch's probabilities, in nats."""
        probabilities = self.probabilities
        return -np.sum(probabilities * np.log(np.maximum(probabilities, 1e-300)), -1)

    @property
    def hypnogram(self) -> Hypnogram:
        """Each epoch's likeliest stage; unscored where it is rejected, unless presumed wake."""
        stages = np.where(self.has_signal, self.logits.argmax(-1), UNSCORED)
        if (presumed := self.presumed_wake).any():
            stages[presumed] = self.class_names.index("W")
        return Hypnogram(stages=stages, start=self.start, class_names=self.class_names)

    def merge_stages(self, classes: Classes) -> Self:
        """Merge the stages into fewer classes, by summing their calibrated probabilities.

        An epoch then gets the likeliest merged class, which need not hold its likeliest stage.

        Parameters
        ----------
        classes : {5, 4, 3, 2}, sequence of str or None
            4 is W, Light (N1 and N2), Deep (N3) and REM; 3 is W, NREM and REM; 2 is W and Sleep.
            The names of those classes will do too. None changes nothing.

        Returns
        -------
        Hypnodensity
            Of the same type, epochs and flags. An ensemble's ``disagreement`` is dropped, since
            it counts disputes within a merged class too.

        Examples
        --------
        >>> night = sj.Hypnodensity(logits=np.log([[0.4, 0.3, 0.2, 0.05, 0.05]]))
        >>> night.merge_stages(2).probabilities.round(2).tolist()
        [[0.4, 0.6]]
        """
        merger = stage_merger(self.class_names, classes, "The staged night")
        if merger.names == self.class_names:
            return self
        logits = merger.logits(self.logits, self.temperature)
        return replace(self, logits=logits, class_names=merger.names, disagreement=None)

    def to_dataframe(self) -> "pd.DataFrame":
        """The night as a table, with the columns of the CSV that staging writes. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each epoch: ``onset`` and ``duration`` in seconds, the ``stage`` by name,
            ``p_<class>``, ``confidence``, and ``flag``, which is empty or names the artefacts.
        """
        return dataframe(epoch_columns(self))

    def __repr__(self) -> str:
        return f"<Hypnodensity {len(self)} epochs of {', '.join(self.class_names)}>"


def epoch_columns(night: Hypnodensity) -> dict[str, Any]:
    """The columns of a night's CSV and data frame, by name."""
    probabilities, flags = night.probabilities, Flag.__members__.items()
    return {
        "onset": EPOCH_S * np.arange(len(night)),
        "duration": np.full(len(night), EPOCH_S),
        "stage": night.hypnogram.labels,
        **{f"p_{name}": p for name, p in zip(night.class_names, probabilities.T, strict=True)},
        "confidence": probabilities.max(-1),
        "flag": [
            " ".join(name.lower() for name, bit in flags if bits & bit)
            for bits in night.flags.tolist()
        ],
    }
