"""One function that reads the wanted channels of any recording."""

import contextlib
import dataclasses
import functools
import itertools
import numbers
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import InputError, Recording
from sleepjax.core.errors import require, warn
from sleepjax.core.filtering import bridge, resample, runs
from sleepjax.core.liveness import pick_live
from sleepjax.io.recordings.channels import Pick, eeg_candidates, find_channel
from sleepjax.io.recordings.dreem import open_dreem
from sleepjax.io.recordings.edf import is_edf, open_edf
from sleepjax.io.recordings.labels import channel_kind
from sleepjax.io.recordings.memory import (
    OWN_FACTS,
    is_described,
    is_pair,
    is_path,
    open_in_memory,
    unpair,
    unrated_labels,
)
from sleepjax.io.recordings.mne_raw import open_with_mne
from sleepjax.io.recordings.source import MAX_SFREQ, Signal, Source, check_size
from sleepjax.io.recordings.text import samples
from sleepjax.io.recordings.units import MICROVOLTS, require_unit, settle_unit

READERS = {
    **dict.fromkeys((".edf", ".bdf", ".rec"), open_edf),
    **dict.fromkeys((".h5", ".hdf5"), open_dreem),
    **dict.fromkeys((".fif", ".vhdr", ".set", ".gdf", ".cnt", ".mff", ".lay"), open_with_mne),
}
"""The suffixes by which recordings are found in a folder; samples in text are found by their
content. MNE is tried on any other file."""

_MAX_TRIES = 6


def read_recording(
    source: Any,
    channels: str | Sequence[str] | float | None = None,
    *,
    unit: str | None = None,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
) -> Recording:
    """Read the wanted channels of a recording, in µV.

    Parameters
    ----------
    source : path, mne.io.Raw, mne.Epochs, array, (array, rate), DataFrame, Series or Recording
        A file is EDF, EDF+, BDF, ``.rec``, Dreem's HDF5, samples in CSV or text, or any that MNE
        reads. An array is continuous, with shape (n_times,) or two axes of which the longer is
        time; or it is cut into epochs of 30 s, with shape (n_epochs, n_samples) or with channels
        before or after the samples. A DataFrame has a row for each sample and a column for each
        channel, and its times, in a column or the index, give the rate; or it has a row for each
        epoch. Dropped epochs and missing times become gaps. Every function that takes a recording
        takes all of these.
    channels : str or sequence of str, optional
        Matched across case, prefixes, A1/M1 and reference suffixes, or derived from single
        electrodes. By default, the best EEG. After an array, a number here is its ``sfreq``.
    unit : str, optional
        ``"uV"``, ``"mV"`` or ``"V"``, in place of what the source says. By default, a blank or
        implausible unit is inferred from the amplitude.
    sfreq : float, optional
        The sampling rate in Hz of an array, or of a table or text file without times.
    ch_names : sequence of str, optional
        A label for each channel of an array. By default they are all taken for EEG.

    Returns
    -------
    Recording
        At the rate of the fastest wanted channel. Its ``notes`` say what was chosen or assumed.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).normal(0, 20, 9000)
    >>> sj.read_recording(eeg, 100)
    <Recording array: EEG; 100 Hz; 3 epochs>
    >>> sj.read_recording(eeg.reshape(3, 3000), sfreq=100, ch_names=["C4-M1"])
    <Recording array: C4-M1; 100 Hz; 3 epochs>
    """
    wanted: Any = channels
    if isinstance(channels, numbers.Real):
        require(sfreq is None, "The sampling rate was given twice. Name channels by their labels.")
        wanted, sfreq = None, float(channels)
    opened = open_source(source, sfreq, ch_names)
    if isinstance(source, Recording):
        return _pick_again(source, opened, wanted, unit)
    recording = load_channels(opened, wanted, unit)
    for message in opened.damage:
        warn(message)
    return recording


def list_channels(source: Any) -> tuple[str, ...]:
    """List a recording's signals without reading them.

    Parameters
    ----------
    source : path or recording in memory
        Anything that :func:`read_recording` takes. An array needs no rate here.

    Returns
    -------
    tuple of str
        The label of each signal, in the source's order.
    """
    if is_described(source) or is_pair(source):
        return open_source(source).labels
    return unrated_labels(source)


def open_source(
    source: Any, sfreq: float | None = None, ch_names: Sequence[str] | None = None
) -> Source:
    """The one way in for whatever stands for a recording. No signal of a file is read yet."""
    source, sfreq = unpair(source, sfreq)
    if not is_path(source):
        return open_in_memory(source, sfreq, ch_names)
    is_text = Path(source).suffix.lower() in samples.SUFFIXES
    require((sfreq is None or is_text) and ch_names is None, OWN_FACTS)
    path = Path(source).expanduser()
    reader = READERS.get(path.suffix.lower())
    try:
        require(path.exists(), f"{path} does not exist. Give the path of a recording.")
        require(
            not path.is_dir() or path.suffix.lower() in (".mff", ".ds"),
            f"{path} is a folder. Give a recording in it.",
        )
        require(path.is_dir() or path.is_file(), f"{path} is not a regular file. Save it as one.")
        if not reader and path.is_file() and is_edf(path):
            return open_edf(path)
        return samples.open_text(path, sfreq) if is_text else (reader or open_with_mne)(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def load_channels(
    source: Source, channels: str | Sequence[str] | None, unit: str | None, *, check: bool = True
) -> Recording:
    """Load ``channels``, or the best EEG. Without ``check``, stated units are believed."""
    unit = None if unit is None else require_unit(unit)
    require(
        any(signal.n_times for signal in source.signals),
        f"{source.name} has a header but no samples. Export or copy it again.",
    )
    names = [channels] if isinstance(channels, str) else [] if channels is None else list(channels)
    require(all(isinstance(n, str) for n in names), f"Name channels by their labels, not {names}.")
    if names:
        picks = [find_channel(source, name) for name in names]
        require(
            len({pick.terms for pick in picks}) == len(picks),
            f"{source.name}: {', '.join(names)} name one channel twice. Give each once.",
        )
        return _load(source, picks, unit, check)
    return _load_best(source, unit, check)


def _load_best(source: Source, unit: str | None, check: bool) -> Recording:
    """The first EEG that can be read and has a good signal; failing that, the least bad."""
    picks = list(itertools.islice(eeg_candidates(source), _MAX_TRIES))
    errors: dict[str, InputError] = {}
    dead: dict[str, str] = {}

    def readable() -> Iterator[Recording]:
        for pick in picks:
            try:
                recording = _load(source, [pick], unit, check)
                if fault := _dead_electrode(source, pick, recording):
                    dead[pick.name] = fault
                else:
                    yield recording
            except InputError as error:
                errors[pick.name] = error

    best, passed = pick_live(readable()) if len(picks) > 1 else (next(readable(), None), {})
    if best is None:
        labels = ", ".join(source.labels)
        fallback = InputError(f"{source.name} has no EEG. Give --channel one of: {labels}.")
        raise next(iter(errors.values()), fallback)
    names = [pick.name for pick in picks]
    faults = {**dict.fromkeys(errors, "unreadable"), **dead, **passed}
    before = [f"{n}: {faults[n]}" for n in names[: names.index(best.ch_names[0])] if n in faults]
    why = f" ({'; '.join(before)})" if before else ""
    chosen = f"Chose {best.ch_names[0]!r} as the best EEG channel{why}."
    return dataclasses.replace(best, notes=(chosen, *best.notes))


def _dead_electrode(source: Source, pick: Pick, derived: Recording) -> str:
    """Why a derivation holds only its reference's signal, if it does."""
    if len(pick.terms) < 2:
        return ""
    label = source.labels[pick.terms[0][0]]
    alone = _load(source, [Pick(label, pick.terms[:1])], None, check=True)
    fault = pick_live([alone, derived])[1].get(label)
    return f"{label} is {fault}" if fault in ("flat", "disconnected") else ""


def _pick_again(recording: Recording, source: Source, channels: Any, unit: str | None) -> Recording:
    """Choose among channels that are in µV already, and remember what they were read from."""
    require(unit is None, "A Recording is already in µV. Give the unit when reading the file.")
    if channels is None and len(recording.ch_names) == 1:
        return recording
    picked = load_channels(source, channels, None, check=False)
    was = dict(zip(recording.ch_names, recording.units, strict=False))
    units = tuple(was.get(name, "µV") for name in picked.ch_names)
    return dataclasses.replace(picked, units=units, name=recording.name)


def _load(source: Source, picks: list[Pick], unit: str | None, check: bool) -> Recording:
    used = [source.signals[i] for pick in picks for i, _ in pick.terms]
    for signal in used:
        require(
            signal.n_times and signal.sfreq > 0,
            f"{source.name}: {signal.label!r} has no samples or no rate. Choose another channel.",
        )
        require(
            signal.sfreq <= MAX_SFREQ,
            f"{source.name}: {signal.label!r} claims a rate of {signal.sfreq:g} Hz, and the limit "
            f"is {MAX_SFREQ:,}. Check its header, or resample it.",
        )
    sfreq = max(signal.sfreq for signal in used)
    duration_s = max(signal.n_times / signal.sfreq for signal in used)
    check_size(source.name, duration_s, duration_s * sfreq * len(picks))
    n_times = round(duration_s * sfreq)
    notes = [*(pick.note for pick in picks), *source.notes, *source.damage]
    columns, units = [], []
    for pick in picks:
        terms = []
        for index, sign in pick.terms:
            signal = source.signals[index]
            with np.errstate(over="ignore"):
                x = signal.load()
                x[np.isinf(x)] = np.nan
                is_brain = check and channel_kind(pick.name) in ("EEG", "EOG")
                found, note = (unit, "") if unit else _unit_of(source, signal, x, is_brain)
                x *= np.float32(sign * MICROVOLTS[found])
            notes.append(note)
            if signal.sfreq != sfreq:
                notes.append(f"Resampled {signal.label!r} from {signal.sfreq:g} to {sfreq:g} Hz.")
            terms.append(_at_rate(x, signal.sfreq, sfreq, n_times))
        columns.append(functools.reduce(operator.iadd, terms))
        units.append(found)
    return Recording(
        data=np.stack(columns, 1) if len(columns) > 1 else np.reshape(columns[0], (-1, 1)),
        sfreq=sfreq,
        ch_names=tuple(pick.name for pick in picks),
        start=source.start,
        name=Path(source.name).name,
        units=tuple(units),
        notes=tuple(dict.fromkeys(filter(None, notes))),
    )


def _unit_of(source: Source, signal: Signal, x: np.ndarray, is_brain: bool) -> tuple[str, str]:
    def peers() -> Iterator[np.ndarray]:
        for other in source.signals:
            alike = (other.unit, other.sfreq) == (signal.unit, signal.sfreq)
            if alike and other is not signal and channel_kind(other.label) == "EEG":
                with contextlib.suppress(InputError):
                    yield other.load()

    few = itertools.islice(peers(), 3)
    return settle_unit(x, signal.sfreq, signal.unit, signal.label, is_brain=is_brain, peers=few)


def _at_rate(x: np.ndarray, sfreq: float, new_sfreq: float, n_times: int) -> np.ndarray:
    """``x`` as ``n_times`` samples at ``new_sfreq``, with its gaps where they were."""
    if sfreq != new_sfreq:
        holes = ~np.isfinite(x)
        n = min(round(len(x) * new_sfreq / sfreq), n_times)
        x = resample(bridge(x, holes, sfreq), sfreq, new_sfreq, n)
        for start, stop in np.rint(runs(holes) * (new_sfreq / sfreq)).astype(int):
            x[start:stop] = np.nan
    return x if len(x) == n_times else np.pad(x, (0, n_times - len(x)), constant_values=np.nan)
