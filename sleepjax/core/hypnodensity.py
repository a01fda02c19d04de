"""A probability for each stage in each epoch."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from sleepjax.core.errors import require
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import NO_SIGNAL, STAGE_NAMES, UNSCORED

DOUBT = 0.6
"""An epoch is doubtful when its likeliest stage has less than this probability."""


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
    disagreement : ndarray, shape (n_epochs,), or None
        For an ensemble, the share of its models whose own likeliest stage is another.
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
        """False for each flat or missing epoch."""
        return (self.flags & NO_SIGNAL) == 0

    @property
    def probabilities(self) -> np.ndarray:
        """Calibrated probabilities, (n_epochs, n_classes); uniform where there is no signal."""
        return softmax(np.where(self.has_signal[:, None], self.logits / self.temperature, 0.0))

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
        """The likeliest stage of each epoch; unscored where there is no signal."""
        stages = np.where(self.has_signal, self.logits.argmax(-1), UNSCORED)
        return Hypnogram(stages=stages, start=self.start, class_names=self.class_names)

    def __repr__(self) -> str:
        return f"<Hypnodensity {len(self)} epochs of {', '.join(self.class_names)}>"
