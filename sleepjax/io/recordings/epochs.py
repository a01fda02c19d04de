"""Signals that are already cut into epochs: an array with a row for each, or ``mne.Epochs``."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S
from sleepjax.core.errors import require
from sleepjax.io.recordings.arrays import channel_names, numbers, require_rate
from sleepjax.io.recordings.mne_raw import describe_channels
from sleepjax.io.recordings.source import Signal, Source, check_size

_SLACK_S = 0.1
"""How far from the end of one epoch the next may begin, and still follow it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Epoched:
    """Epochs of 30 s, and when each begins.

    Attributes
    ----------
    x : ndarray, shape (n_epochs, n_samples, n_channels)
    channels : tuple of dict
        For each channel, the ``label``, ``unit`` and further fields of its ``Signal``.
    onsets_s : ndarray, shape (n_epochs,), or None
        Seconds from ``start``. None if each epoch follows the one before.
    dropped : (int, int)
        How many epochs were rejected before the first and after the last.
    unwanted : tuple of str
        The labels of triggers and bad channels.
    is_read : bool
        Whether the channels have been chosen already, and converted to µV.
    """

    x: np.ndarray
    channels: tuple[dict[str, Any], ...]
    name: str
    onsets_s: np.ndarray | None = None
    start: datetime | None = None
    dropped: tuple[int, int] = (0, 0)
    unwanted: tuple[str, ...] = ()
    is_read: bool = False

    @property
    def labels(self) -> list[str]:
        return [channel["label"] for channel in self.channels]

    @property
    def signal_labels(self) -> list[str]:
        """The labels of all channels but triggers and those that MNE was told are bad."""
        return [label for label in self.labels if label not in self.unwanted] or self.labels

    def take(self, rows: np.ndarray, name: str) -> "Epoched":
        """Some of the epochs, under another name."""
        onsets_s = None if self.onsets_s is None else self.onsets_s[rows]
        dropped = self.dropped if len(rows) == len(self.x) else (0, 0)
        return dataclasses.replace(
            self, x=self.x[rows], onsets_s=onsets_s, name=name, dropped=dropped
        )

    def places(self) -> np.ndarray:
        """Each epoch's number in its night. Any pause between two leaves out at least one."""
        if self.onsets_s is None:
            return np.arange(len(self.x))
        steps_s = np.diff(self.onsets_s)
        least = steps_s.min(initial=EPOCH_S)
        require(
            least > EPOCH_S - _SLACK_S,
            f"{self.name}: epochs overlap or are out of order, as one begins {least:g} s after "
            "the one before. Give one night's epochs in order of time, cut without overlap.",
        )
        steps = np.where(steps_s < EPOCH_S + _SLACK_S, 1, np.maximum(np.rint(steps_s / EPOCH_S), 2))
        return self.dropped[0] + np.r_[0, np.cumsum(steps)].astype(int)

    def source(self, places: np.ndarray, n_epochs: int) -> Source:
        """A signal of ``n_epochs`` with these epochs at ``places``, and NaN elsewhere."""
        n_samples = self.x.shape[1]
        check_size(self.name, n_epochs * EPOCH_S)

        def load(channel: int) -> np.ndarray:
            night = np.full((n_epochs, n_samples), np.nan, np.float32)
            night[places] = self.x[..., channel]
            return night.ravel()

        sizes = {"sfreq": n_samples / EPOCH_S, "n_times": n_epochs * n_samples}
        signals = tuple(
            Signal(**about, **sizes, load=functools.partial(load, i))  # type: ignore[arg-type]
            for i, about in enumerate(self.channels)
        )
        return Source(name=self.name, signals=signals)


def is_mne_epochs(source: Any) -> bool:
    return hasattr(source, "drop_log") and hasattr(source, "event_id")


def is_epoch_long(n_samples: int, sfreq: float) -> bool:
    """Whether that is 30 s. One sample more counts, since MNE includes ``tmax``."""
    return -0.5 < n_samples - sfreq * EPOCH_S < 1.5


def cut_array(
    values: Any, sfreq: float | None, ch_names: Sequence[str] | None, name: str = "array"
) -> Epoched:
    """Wrap (n_epochs, n_samples), with any channels before or after the samples."""
    x, sfreq = numbers(values, name), require_rate(sfreq)
    shape = x.shape
    require(
        x.ndim in (2, 3) and x.size,
        f"{name} has shape {shape}. Give (n_epochs, n_samples), (n_epochs, n_channels, n_samples) "
        "or (n_epochs, n_samples, n_channels).",
    )
    x = x[..., None] if x.ndim == 2 else x
    x = x if is_epoch_long(x.shape[1], sfreq) else x.transpose(0, 2, 1)
    n = max(shape[1:])
    require(
        is_epoch_long(x.shape[1], sfreq),
        f"{name} has shape {shape}, and epochs of {n} samples at {sfreq:g} Hz last {n / sfreq:g} "
        f"s. Correct sfreq, or give one row for each epoch of 30 s ({sfreq * EPOCH_S:g} samples).",
    )
    names = channel_names(ch_names, x.shape[2], name)
    channels = tuple({"label": label, "unit": "", "typed_eeg": True} for label in names)
    return Epoched(x=x[:, : round(sfreq * EPOCH_S)], channels=channels, name=name)


def cut_mne(epochs: Any, name: str = "Epochs") -> Epoched:
    """Wrap ``mne.Epochs`` without changing them. Their events say when each begins."""
    sfreq, n = float(epochs.info["sfreq"]), len(epochs.times)
    require(
        is_epoch_long(n, sfreq),
        f"{name}: each lasts {n / sfreq:g} s, and sleep is staged in epochs of 30 s. Give the Raw, "
        "or mne.make_fixed_length_epochs(raw, 30).",
    )
    if not epochs.preload:
        epochs = epochs.copy().drop_bad(verbose="error")
    require(len(epochs.events), f"{name}: every epoch has been dropped. Give the Raw.")
    x = epochs.get_data(copy=False, verbose="error").transpose(0, 2, 1)
    samples, start = epochs.events[:, 0], epochs.info["meas_date"]
    steps = np.abs(np.diff(samples))
    if len(steps) and steps.min() < sfreq and np.median(steps) < sfreq:
        onsets_s, start = samples * EPOCH_S, None  # An EpochsArray only counts its epochs.
    else:  # Resampling leaves the events at the rate that they were found at.
        onsets_s = samples / float(np.ravel(getattr(epochs, "_raw_sfreq", sfreq))[0]) + epochs.tmin
    log, kept = epochs.drop_log, epochs.selection
    kinds = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
    return Epoched(
        x=x[:, : round(sfreq * EPOCH_S)],
        unwanted=(*epochs.info["bads"], *(label for label, kind in kinds if kind == "stim")),
        channels=describe_channels(epochs),
        name=name,
        onsets_s=onsets_s,
        start=start and start.replace(tzinfo=None),
        dropped=(_n_rejected(log[: kept.min()][::-1]), _n_rejected(log[kept.max() + 1 :])),
    )


def event_names(epochs: Any) -> np.ndarray:
    """The name of the event of each of ``mne.Epochs`` that is not dropped."""
    if not epochs.preload:
        epochs = epochs.copy().drop_bad(verbose="error")
    names = {code: name for name, code in epochs.event_id.items()}
    return np.array([names.get(code, "") for code in epochs.events[:, 2].tolist()], str)


def open_epochs(cut: Epoched) -> Source:
    """One night's epochs as a signal in which each keeps its time, and dropped ones are gaps."""
    places, start = cut.places(), None
    if cut.onsets_s is not None:
        origins_s = cut.onsets_s - places * EPOCH_S
        require(
            np.ptp(origins_s) < 1,
            f"{cut.name}: the epochs do not lie on one grid of 30 s, as one night's do. Give the "
            "Raw, or each night's epochs by themselves.",
        )
        start = cut.start and cut.start + timedelta(seconds=float(origins_s[0]))
    n_epochs = int(places[-1]) + 1 + cut.dropped[1]
    lost = n_epochs - len(places)
    notes = (f"{lost} of {n_epochs} epochs had been dropped, and are gaps.",) * bool(lost)
    return dataclasses.replace(cut.source(places, n_epochs), start=start, notes=notes)


def _n_rejected(log: Sequence[tuple[str, ...]]) -> int:
    """How many epochs at the head of a drop log were part of the night, and rejected."""
    outside = {"IGNORED", "NO_DATA", "TOO_SHORT"}
    return len(list(itertools.takewhile(lambda why: why and not outside & set(why), log)))
