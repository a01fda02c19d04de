"""What every format's reader returns: a list of signals, none of them loaded yet."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sleepjax.core.errors import require

MAX_DAYS = 14
MAX_CHANNELS = 2048
MAX_SFREQ = 50_000
MAX_GAP_SAMPLES = 2**26
"""Samples that one channel's gaps may stand for: three days at 256 Hz."""
MAX_SAMPLES = 2**29
"""Samples in all the channels that are read at once: 2 GB, or 24 channel-days at 256 Hz."""


@dataclass(frozen=True, kw_only=True)
class Signal:
    """One channel of a source.

    Attributes
    ----------
    unit : str
        As the file spells it; empty if it names none.
    load : callable
        Returns the ``n_times`` samples in ``unit``, with NaN in gaps.
    typed_eeg : bool
        Whether the source calls it EEG, which counts only where the label says nothing.
    bad : bool
        Whether the source marks it as faulty.
    """

    label: str
    sfreq: float
    n_times: int
    unit: str
    load: Callable[[], np.ndarray]
    typed_eeg: bool = False
    bad: bool = False


@dataclass(frozen=True, kw_only=True)
class Source:
    """An opened recording.

    Attributes
    ----------
    notes : tuple of str
        What the reader found or assumed.
    damage : tuple of str
        What is wrong with the file, though it could be read.
    annotated : bool
        Whether the file has annotations of its own, which may be its scoring.
    """

    name: str
    signals: tuple[Signal, ...]
    start: datetime | None = None
    notes: tuple[str, ...] = ()
    damage: tuple[str, ...] = ()
    annotated: bool = False
    simulated: bool = False

    def __post_init__(self) -> None:
        check_channel_count(self.name, len(self.signals))

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(signal.label for signal in self.signals)


def check_channel_count(name: str, n_channels: int) -> None:
    require(n_channels > 0, f"{name} has no signals. Give a recording, not its scoring file.")
    require(
        n_channels <= MAX_CHANNELS,
        f"{name} claims {n_channels} channels, and the limit is {MAX_CHANNELS}. "
        "If that is right, export the channels that you need.",
    )


def check_size(name: str, duration_s: float, n_samples: float = 0) -> None:
    """Refuse a recording beyond the limits, before any memory is taken for it."""
    require(
        duration_s <= MAX_DAYS * 86400,
        f"{name} claims to last {duration_s / 86400:.4g} days, and the limit is {MAX_DAYS}. "
        "Check its header and sampling rate, or split it into nights.",
    )
    require(
        n_samples <= MAX_SAMPLES,
        f"{name} would take {n_samples:.3g} samples, and the limit is {MAX_SAMPLES:.3g}. "
        "Read fewer channels, or split it into nights.",
    )
