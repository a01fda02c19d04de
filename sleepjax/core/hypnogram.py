"""One stage for each epoch."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from sleepjax.core.errors import require
from sleepjax.core.stages import EPOCH_S, STAGE_NAMES, UNSCORED


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Hypnogram:
    """Stages on a regular grid in time.

    Attributes
    ----------
    stages : ndarray, shape (n_epochs,)
        Indices into ``class_names``; -1 is unscored.
    start : datetime or None
        Clock time from which onsets count, if known.
    offset_s : float
        Onset of the first epoch, for scoring whose grid does not begin at 0.
    epoch_s : float
        Length of a page: 30, or 20 in parts of MASS.
    timing : {"start", "recording", "clock"}
        What the source's times mean, which decides how they are aligned with a recording:
        seconds from ``start`` (EDF+), seconds from the recording's first sample whatever
        ``start`` says (NSRR XML), or clock times alone (Noxturnal).
    lights_off_s, lights_on_s : float or None
        Onsets of the first lights-off and the last lights-on marker, if there are any.
    name : str
        The file's name, for messages and reports.
    """

    stages: np.ndarray
    start: datetime | None = None
    offset_s: float = 0.0
    epoch_s: float = EPOCH_S
    class_names: tuple[str, ...] = STAGE_NAMES
    timing: Literal["start", "recording", "clock"] = "start"
    lights_off_s: float | None = None
    lights_on_s: float | None = None
    name: str = "scoring"

    def __post_init__(self) -> None:
        stages = np.asarray(self.stages)
        require(
            stages.ndim == 1 and np.isin(stages, range(UNSCORED, len(self.class_names))).all(),
            f"stages must be a list of integers from -1 to {len(self.class_names) - 1}.",
        )
        require(
            0 < self.epoch_s < np.inf and np.isfinite(self.offset_s),
            f"epoch_s must be positive and offset_s finite, got {self.epoch_s}, {self.offset_s}.",
        )
        object.__setattr__(self, "stages", stages.astype(np.int8))

    def __len__(self) -> int:
        return len(self.stages)

    @property
    def onsets_s(self) -> np.ndarray:
        return self.offset_s + self.epoch_s * np.arange(len(self))

    @property
    def labels(self) -> list[str]:
        """The name of each epoch's stage, or ``"unscored"``."""
        names = (*self.class_names, "unscored")
        return [names[stage] for stage in self.stages]

    def counts(self) -> dict[str, int]:
        """Number of epochs in each stage, and unscored."""
        counts = {name: int(np.sum(self.stages == i)) for i, name in enumerate(self.class_names)}
        return {**counts, "unscored": int(np.sum(self.stages == UNSCORED))}

    def __repr__(self) -> str:
        return f"<Hypnogram {', '.join(f'{k} {v}' for k, v in self.counts().items())}>"
