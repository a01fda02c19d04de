"""One stage for each epoch."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Literal

import numpy as np

from sleepjax.core.errors import require
from sleepjax.core.stages import EPOCH_S, STAGE_NAMES, UNSCORED, Classes, stage_merger
from sleepjax.core.tables import dataframe

if TYPE_CHECKING:
    import pandas as pd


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
    class_names : tuple of str
        What each index means: the five stages, unless they were merged.
    timing : {"start", "recording", "clock"}
        What the source's times mean, which decides how they are aligned with a recording:
        seconds from ``start`` (EDF+), seconds from the recording's first sample whatever
        ``start`` says (NSRR XML), or clock times alone (Noxturnal).
    lights_off_s, lights_on_s : float or None
        Onsets of the first lights-off and the last lights-on marker, if there are any.
    name : str
        The file's name, for messages and reports.

    Examples
    --------
    >>> night = sj.Hypnogram(stages=[0, 0, 1, 2, -1, 4])
    >>> night
    <Hypnogram W 2, N1 1, N2 1, N3 0, REM 1, unscored 1>
    >>> night.labels[-1], float(night.onsets_s[-1])
    ('REM', 150.0)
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
        """The onset of each epoch in seconds, shape (n_epochs,)."""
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

    def merge_stages(self, classes: Classes) -> "Hypnogram":
        """Merge the stages into fewer classes, as studies of wearables do.

        Parameters
        ----------
        classes : {5, 4, 3, 2}, sequence of str or None
            4 is W, Light (N1 and N2), Deep (N3) and REM; 3 is W, NREM and REM; 2 is W and Sleep.
            The names of those classes will do too. None changes nothing.

        Returns
        -------
        Hypnogram
            The same epochs and times. Unscored epochs stay so.

        Examples
        --------
        >>> sj.Hypnogram(stages=[0, 1, 2, 3, 4, -1]).merge_stages(4).labels
        ['W', 'Light', 'Light', 'Deep', 'REM', 'unscored']
        """
        merger = stage_merger(self.class_names, classes, self.name)
        return replace(self, stages=merger.labels(self.stages), class_names=merger.names)

    def to_dataframe(self) -> "pd.DataFrame":
        """The stages as a table. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each epoch: ``onset`` and ``duration`` in seconds, and the ``stage`` by name.
        """
        duration = np.full(len(self), float(self.epoch_s))
        return dataframe({"onset": self.onsets_s, "duration": duration, "stage": self.labels})

    def __repr__(self) -> str:
        return f"<Hypnogram {', '.join(f'{k} {v}' for k, v in self.counts().items())}>"
