"""From a recording to a network's epochs: filter, resample and scale."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sleepjax.core import EPOCH_S, NO_SIGNAL, InputSpec, Recording
from sleepjax.core.artefacts.channel import assess_channel
from sleepjax.core.config import override, read_toml
from sleepjax.core.errors import choose, require
from sleepjax.core.filtering import resample
from sleepjax.core.polyphase import filter_and_resample
from sleepjax.data.quality import combine_flags, sound_epochs
from sleepjax.data.whitening import whiten
from sleepjax.io.recordings.labels import parse_label
from sleepjax.io.recordings.read import read_recording
from sleepjax.io.recordings.source import check_size

_SCALES = ("iqr", "zscore", "p95", "none", "robustsleepnet", "anysleep", "spectrum")
_NYQUIST_CAP = 0.9
_SETTLING_CYCLES = 1.2
"""Cycles of a filter's lowest frequency, for each order, within which it stops ringing."""


@dataclass(frozen=True, kw_only=True)
class Preprocess:
    """How a recording becomes epochs. A store records it, and so does each model trained on it.

    Filters have zero phase and the response of an analogue Butterworth filter run forwards and
    backwards, so they do the same to a signal whatever rate it was recorded at.

    Attributes
    ----------
    sfreq : float or None
        Rate of the result in Hz; None keeps the recording's.
    highpass, lowpass : float or None
        Edges of the pass band in Hz. ``lowpass`` is capped at 0.45 of ``sfreq``.
    notch : (float, float) or None
        Edges of a stop band in Hz.
    order : int
        Order of each filter, in one direction.
    scale : {"iqr", "zscore", "p95", "none", "robustsleepnet", "anysleep", "spectrum"}
        For each night and channel: median and interquartile range; mean and standard deviation;
        mean and 95th percentile of the absolute value; or none, which keeps µV. The next two are
        ``"iqr"`` after clipping as those models' authors do: to 40 times each quartile's distance
        from the median, or to 20 interquartile ranges. ``"spectrum"`` is ``"zscore"`` after a
        filter that gives every frequency the same mean log power.
    clip : float or None
        Largest absolute value after scaling. It does not apply to µV.
    polyphase : bool
        Use SciPy's digital Butterworth filter at the recording's rate, and then its polyphase
        resampler, as published models need. There is then no notch, and no cap on ``lowpass``.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).normal(0, 20, (256 * 95, 1))
    >>> x, flags = sj.data.Preprocess().apply(eeg, sfreq=256)
    >>> x.shape, flags.tolist()
    ((3, 3000, 1), [0, 0, 0])
    """

    sfreq: float | None = 100.0
    highpass: float | None = 0.3
    lowpass: float | None = 35.0
    notch: tuple[float, float] | None = None
    order: int = 4
    scale: Literal["iqr", "zscore", "p95", "none", "robustsleepnet", "anysleep", "spectrum"] = "iqr"
    clip: float | None = 20.0
    polyphase: bool = False

    def __post_init__(self) -> None:
        choose("scale", self.scale, dict.fromkeys(_SCALES))
        if self.sfreq is not None:
            n = self.sfreq * EPOCH_S
            require(
                1 <= self.sfreq <= 10_000 and abs(n - round(n)) < 1e-6,
                "sfreq must be from 1 to 10,000 Hz and give a whole number of samples in 30 s, "
                f"got {self.sfreq}.",
            )
        for name in ("highpass", "lowpass", "clip"):
            value = getattr(self, name)
            require(
                value is None or value >= 0.01,
                f'{name} must be at least 0.01, or "none", got {value}.',
            )
        top = min(self.lowpass or np.inf, _NYQUIST_CAP * (self.sfreq or np.inf) / 2)
        require(
            (self.highpass or 0) < top,
            f"highpass must be under lowpass and the Nyquist frequency, got {self.highpass}.",
        )
        require(
            self.notch is None or 0 < self.notch[0] <= self.notch[1] - 0.1,
            f"notch must be two rising frequencies at least 0.1 Hz apart, got {self.notch}.",
        )
        require(not (self.polyphase and self.notch), "polyphase has no notch. Leave out one.")
        require(1 <= self.order <= 10, f"order must be from 1 to 10, got {self.order}.")

    def at_rate_of(self, sfreq: float) -> "Preprocess":
        """Fix the rate of the result, if it is left to the recording.

        Parameters
        ----------
        sfreq : float
            The recording's rate in Hz.

        Returns
        -------
        Preprocess
            With its own rate, or else the nearest to ``sfreq`` that gives whole epochs.
        """
        return dataclasses.replace(self, sfreq=self.sfreq or round(sfreq * EPOCH_S) / EPOCH_S)

    def spec(self, ch_names: Sequence[str]) -> InputSpec:
        """Describe the epochs that :meth:`apply` makes. The rate must be fixed.

        Parameters
        ----------
        ch_names : sequence of str
            The labels of the recording's channels.

        Returns
        -------
        InputSpec
            Their rate and channels, and whether they are scaled.
        """
        return InputSpec(
            sfreq=float(self.sfreq or 0), ch_names=tuple(ch_names), normalized=self.scale != "none"
        )

    def apply(self, recording: Any, **reading: Any) -> tuple[np.ndarray, np.ndarray]:
        """Filter, resample and scale a recording, and cut it into its whole epochs.

        Epochs that are rejected for artefacts become zeros. They take no part in the scale, and
        are bridged before filtering so that they do not ring into their neighbours.

        Parameters
        ----------
        recording : Recording or other recording
            Every channel of a ``Recording`` is used. Anything else that
            :func:`~sleepjax.read_recording` takes is read first, by default for its best EEG.
        **reading
            ``channels``, ``unit``, ``sfreq`` and ``ch_names``, as for that function.

        Returns
        -------
        x : ndarray, shape (n_epochs, n_samples, n_channels)
            Finite ``float32``.
        flags : ndarray, shape (n_epochs,)
            :class:`~sleepjax.core.Flag` bits, ``uint8``.
        """
        recording = _read(recording, reading)
        x, flags = self.apply_to_each(recording)
        return x, combine_flags(flags, recording.ch_names)

    def apply_to_each(
        self, recording: Any, *, artefacts: bool = True, **reading: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """:meth:`apply`, with a flag for each channel.

        Parameters
        ----------
        recording, **reading
            As for :meth:`apply`.
        artefacts : bool
            Without it, only flat, clipped and missing epochs are looked for. That suits a signal
            that was judged before it was filtered.

        Returns
        -------
        x : ndarray, shape (n_epochs, n_samples, n_channels)
            As from :meth:`apply`.
        flags : ndarray, shape (n_epochs, n_channels)
            :class:`~sleepjax.core.Flag` bits, ``uint8``.
        """
        recording = _read(recording, reading)
        n_epochs, n_channels = recording.n_epochs, len(recording.ch_names)
        require_epochs(recording)
        n_samples = self.at_rate_of(recording.sfreq).spec(recording.ch_names).shape[0]
        check_size(recording.name, recording.duration_s, n_epochs * n_samples * n_channels)
        x = np.empty((n_epochs, n_samples, n_channels), np.float32)
        flags = np.empty((n_epochs, n_channels), np.uint8)
        sfreq, gain = recording.sfreq, self.at_rate_of(recording.sfreq)._passed
        for i, label in enumerate(map(parse_label, recording.ch_names)):
            kind = "other" if not artefacts else label.kind if label.known else "EEG"
            signal = np.ascontiguousarray(recording.data[:, i])
            flags[:, i], signal = assess_channel(signal, sfreq, n_epochs, kind=kind, gain=gain)
            epochs = self._filter(signal, sfreq, n_epochs, n_samples)
            x[..., i] = self._scale(epochs, sound_epochs(flags[:, i]))
            x[(flags[:, i] & NO_SIGNAL) != 0, :, i] = 0
        require(
            np.isfinite(x).all(),
            f"{recording.name} holds values far too large to be EEG. Check the file and its unit.",
        )
        return x, flags

    def gain(self, freqs: np.ndarray) -> np.ndarray:
        """Compute the filters' amplitude response, forwards and backwards together.

        Parameters
        ----------
        freqs : ndarray, shape (n_freqs,)
            Frequencies in Hz.

        Returns
        -------
        ndarray, shape (n_freqs,)
            From 0 to 1, and 0.5 at the edge of a band.
        """
        freqs = np.maximum(freqs, 1e-9)
        ratios = []
        if self.highpass:
            ratios.append(self.highpass / freqs)
        if self.lowpass:
            ratios.append(freqs / min(self.lowpass, _NYQUIST_CAP * (self.sfreq or np.inf) / 2))
        if self.notch:
            low, high = self.notch
            ratios.append((high - low) * freqs / np.maximum(np.abs(freqs**2 - low * high), 1e-9))
        response = np.ones(len(freqs))
        for ratio in ratios:
            response /= 1 + np.clip(ratio, 1e-3, 1e3) ** (2 * self.order)
        return np.where(response < 1e-10, 0, response)

    def _passed(self, freqs: np.ndarray) -> np.ndarray:
        """About how much of a tone at each of ``freqs`` the filters and the resampling leave."""
        return self.gain(freqs) * (freqs < (self.sfreq or np.inf) / 2)

    def _filter(self, x: np.ndarray, sfreq: float, n_epochs: int, n_samples: int) -> np.ndarray:
        new_sfreq, n_times = n_samples / EPOCH_S, n_epochs * n_samples
        if self.polyphase:
            band = self.highpass, self.lowpass
            with np.errstate(over="ignore", invalid="ignore"):
                x = filter_and_resample(x, sfreq, new_sfreq, n_times, band, self.order)
        elif self.highpass or self.lowpass or self.notch or abs(new_sfreq - sfreq) > 1e-9:
            width = (self.notch[1] - self.notch[0]) / 2 if self.notch else None
            slowest = min(filter(None, (self.highpass, self.lowpass, width, 1.0)))
            margin_s = _SETTLING_CYCLES * self.order / slowest
            gain = self.at_rate_of(sfreq).gain
            with np.errstate(over="ignore", invalid="ignore"):
                x = resample(x, sfreq, new_sfreq, n_times, gain=gain, margin_s=margin_s - 1e-9)
        return x[:n_times].reshape(n_epochs, n_samples)

    def _scale(self, epochs: np.ndarray, sound: np.ndarray) -> np.ndarray:
        if self.scale == "none" or not sound.any() or not np.isfinite(epochs).all():
            return epochs
        epochs = whiten(epochs, sound) if self.scale == "spectrum" else epochs
        values = epochs[sound].ravel()
        if self.scale not in ("zscore", "p95", "spectrum"):
            values.sort()  # faster than np.quantile's three partitions
            low, center, high = (_quantile(values, q) for q in (0.25, 0.5, 0.75))
            spread = high - low
            if self.scale != "iqr" and spread:
                sides = 40 * np.array([low - center, high - center])
                limits = sides if self.scale == "robustsleepnet" else (-20 * spread, 20 * spread)
                # The authors measure from zero, where a large offset would ruin the channel.
                origin = 0 if limits[0] / 2 < center < limits[1] / 2 else center
                epochs = np.clip(epochs, float(origin + limits[0]), float(origin + limits[1]))
        else:
            center = float(values.mean(dtype=np.float64))
            if self.scale != "p95":
                spread = float(values.std(dtype=np.float64))
            else:
                spread = float(np.quantile(np.abs(values - center), 0.95))
        with np.errstate(over="ignore"):
            scaled = epochs - center
            scaled /= spread or float(np.ptp(values)) or 1.0
        return np.clip(scaled, -self.clip, self.clip, out=scaled) if self.clip else scaled


_RAW = Preprocess(highpass=None, lowpass=None, scale="none", clip=None)

PRESETS = {
    "default": Preprocess(),
    "none": dataclasses.replace(_RAW, sfreq=None),
    "msms": _RAW,
    "adast": _RAW,
    "sf-uida": Preprocess(scale="none", clip=None),
    "adversarial": Preprocess(lowpass=40.0, scale="spectrum", clip=None),
    "hypnodensity": Preprocess(
        sfreq=128.0, highpass=0.2, lowpass=49.0, notch=(49.0, 51.0), order=5, scale="p95", clip=None
    ),
    "robustsleepnet": Preprocess(
        sfreq=60.0,
        highpass=0.2,
        lowpass=30.0,
        order=2,
        scale="robustsleepnet",
        clip=None,
        polyphase=True,
    ),
    "anysleep": dataclasses.replace(_RAW, sfreq=128.0, scale="anysleep", polyphase=True),
}
"""The default, none at all, and each paper's."""


def resolve_preprocess(choice: "str | Path | Mapping[str, Any] | Preprocess") -> Preprocess:
    """A preset by name, or a TOML file or mapping of changes to the one named under ``preset``."""
    if isinstance(choice, Preprocess):
        return choice
    if isinstance(choice, Mapping):
        values, where = dict(choice), "preprocess"
    elif str(choice).lower().endswith(".toml"):
        values, where = read_toml(choice), str(choice)
        if list(values) == ["preprocess"] and isinstance(values["preprocess"], dict):
            values = values["preprocess"]
    else:
        values, where = {"preset": str(choice)}, "preprocess"
    base = choose("preprocessing preset", str(values.pop("preset", "default")), PRESETS)
    return override(base, values, where)


def require_epochs(recording: Recording) -> None:
    """Refuse a recording that is too short or too slow to stage."""
    require(
        recording.n_epochs,
        f"{recording.name} lasts {recording.duration_s:g} s, which is too short to stage: "
        f"one epoch is {EPOCH_S:g} s. Give a longer recording.",
    )
    require(
        recording.sfreq >= 1,
        f"{recording.name} is sampled at {recording.sfreq:g} Hz, too slowly to be EEG. "
        "Choose another channel.",
    )


def _read(recording: Any, reading: Mapping[str, Any]) -> Recording:
    if isinstance(recording, Recording) and not reading:
        return recording
    return read_recording(recording, **reading)


def _quantile(ordered: np.ndarray, q: float) -> float:
    at = q * (len(ordered) - 1)
    below = int(at)
    return float(np.interp(at, [below, below + 1], ordered[below : below + 2]))
