"""A signal in memory."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sleepjax.core.errors import require
from sleepjax.core.stages import EPOCH_S


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recording:
    """The wanted channels of one recording, at one rate.

    Attributes
    ----------
    data : ndarray, shape (n_times, n_channels)
        Microvolts, ``float32``. A gap keeps its place in time and holds NaN.
    sfreq : float
        Samples a second.
    ch_names : tuple of str
        The label of each channel, such as ``"C4-M1"``.
    start : datetime or None
        Clock time of the first sample, if the file gives one.
    name : str
        The file's name, for messages and reports.
    units : tuple of str
        The unit that each channel was converted from, whether stated or assumed.
    notes : tuple of str
        What the reader chose or assumed, in sentences for the user.

    Examples
    --------
    >>> night = sj.read_recording("night.edf")
    >>> night.data.shape, night.sfreq, night.ch_names
    ((36000, 1), 100.0, ('EEG Fpz-Cz',))
    """

    data: np.ndarray
    sfreq: float
    ch_names: tuple[str, ...]
    start: datetime | None = None
    name: str = "recording"
    units: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", np.asarray(self.data, np.float32))
        object.__setattr__(self, "ch_names", tuple(self.ch_names))
        require(
            self.data.ndim == 2 and self.data.shape[1] == len(self.ch_names),
            f"{self.name}: data must have shape (n_times, {len(self.ch_names)}) to match "
            f"ch_names, got {self.data.shape}.",
        )
        require(
            np.isfinite(self.sfreq) and self.sfreq > 0,
            f"{self.name}: sfreq must be a positive number, got {self.sfreq}.",
        )

    @property
    def duration_s(self) -> float:
        """Its length in seconds, gaps included."""
        return len(self.data) / self.sfreq

    @property
    def n_epochs(self) -> int:
        """Number of whole epochs, to the nearest sample."""
        return int((len(self.data) + 0.499) / (self.sfreq * EPOCH_S))

    def __repr__(self) -> str:
        channels = ", ".join(self.ch_names)
        return f"<Recording {self.name}: {channels}; {self.sfreq:g} Hz; {self.n_epochs} epochs>"
