"""From a cohort's files to a store."""

import contextlib
import dataclasses
import hashlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sleepjax.core import UNSCORED, InputError, InputSpec, SleepjaxError
from sleepjax.core.config import differences, from_dict, to_dict
from sleepjax.core.errors import require, warn
from sleepjax.core.stages import STAGE_NAMES
from sleepjax.data.held import is_list_of_nights
from sleepjax.data.night import Prepared, Settings, prepare_night
from sleepjax.data.preprocess import Preprocess, resolve_preprocess
from sleepjax.data.store import INDEX, Store
from sleepjax.data.writer import StoreWriter
from sleepjax.io.layouts.base import NightFiles, some
from sleepjax.io.layouts.find import find_nights
from sleepjax.io.layouts.people import lookalikes
from sleepjax.io.recordings.labels import parse_label
from sleepjax.io.recordings.memory import has_own_rate, is_path
from sleepjax.io.recordings.read import read_recording
from sleepjax.io.recordings.units import require_unit
from sleepjax.io.scoring.codes import Codes
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.read import legend_for

_MAX_WORKERS = 8
_MAX_LISTED = 10


def prepare(
    source: Any,
    out: str | Path,
    *,
    layout: str | None = None,
    channels: str | Sequence[str] | None = None,
    sfreq: float | None = None,
    unit: str | None = None,
    codes: Codes = None,
    epoch_length_s: float | None = None,
    times: Literal["onsets", "ends"] | None = None,
    encoding: str | None = None,
    preprocess: str | Path | Mapping[str, Any] | Preprocess = "default",
    trim_wake_min: float | None = None,
    drop_last: int = 0,
    classes: int | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> Store:
    """Read, align and preprocess a cohort's nights, and write them as a store.

    A night that cannot be read is left out, with a warning that gives the reason. The same call
    resumes an interrupted run, and returns a finished one as it is.

    Parameters
    ----------
    source : path or recording
        A folder of nights, labelled or not; a CSV manifest; or one recording, in any form that
        :func:`~sleepjax.read_recording` takes. For arrays with labels, use
        :meth:`Store.from_arrays`.
    out : path
        A new or empty folder.
    layout : str, optional
        A key of :data:`sleepjax.io.layouts.LAYOUTS`. By default it is detected.
    channels : str or sequence of str, optional
        By default, each night's best EEG.
    sfreq : float, optional
        The store's rate in Hz, in place of that of ``preprocess``. A bare array is taken to be at
        this rate too; give one at another as ``(array, rate)``.
    unit : str, optional
        The unit of the files' values, in place of what they say.
    codes : str or mapping, optional
        What the integers in the scoring files mean, such as ``"isruc"`` or ``"0=W,1=REM,..."``.
    epoch_length_s : float, optional
        Seconds that each line of a scoring stands for, where its file does not say.
    times : {"onsets", "ends"}, optional
        Whether a scoring's times are those at which its stages begin, or end.
    encoding : str, optional
        That of the scoring files and the manifest, such as ``"cp1251"``. By default it is detected.
    preprocess : str, path, mapping or Preprocess
        A key of :data:`~sleepjax.data.preprocess.PRESETS`, or a TOML file of changes to one.
        Feature vectors are stored as they are.
    trim_wake_min : float, optional
        Minutes of scored wake to keep on either side of sleep; ``inf`` keeps all. By default,
        30 in Sleep-EDF's cassette nights, and all elsewhere.
    drop_last : int
        Epochs to drop from the end of each night; ISRUC's extracted files drop 30.
    classes : {5, 4, 3, 2}, optional
        Store merged stages. The scoring files may then hold merged stages themselves, such as Light
        and Deep. Files of five stages do not need it: ``train`` and ``evaluate`` merge those.
    overwrite : bool
        Replace a different store in ``out``. It stays whole until the new one is.
    workers : int, optional
        Threads, each working on one night. By default one a core, and at most 8.
    progress : bool
        Show a progress bar on standard error, if that is a terminal or a notebook.

    Returns
    -------
    Store
        The nights that could be read, memory-mapped from ``out``.

    Examples
    --------
    >>> sj.prepare("cohort", "prepared", channels="Fpz-Cz")
    <Store 4 people, 4 nights, 48 epochs; waveforms of Fpz-Cz at 100 Hz>
    """
    steps = resolve_preprocess(preprocess)
    steps = steps if sfreq is None else dataclasses.replace(steps, sfreq=float(sfreq))
    if not is_path(source):
        for_files = layout, epoch_length_s, times, encoding, trim_wake_min, drop_last or None
        require(
            for_files.count(None) == len(for_files),
            "layout, epoch_length_s, times, encoding, trim_wake_min and drop_last apply to files. "
            "Leave them out for a recording in memory.",
        )
        night = _with_rate(source, sfreq)
        chosen = channels or read_recording(night, unit=unit).ch_names
        reading: dict[str, Any] = {"channels": chosen, "unit": unit, "codes": codes}
        require(classes is None, "classes applies to files. Use sj.data.merge_stages on the store.")
        return Store.from_arrays([night], **reading, preprocess=steps, out=out, overwrite=overwrite)
    require(workers is None or workers >= 1, f"workers must be at least 1, got {workers}.")
    require(drop_last >= 0, f"drop_last must not be negative, got {drop_last}.")
    require((trim_wake_min or 0) >= 0, f"trim_wake_min must be 0 or more, got {trim_wake_min}.")
    Options(legend={}, epoch_s=epoch_length_s, times=times, encoding=encoding)  # checks them
    layout, nights = find_nights(source, layout, encoding=encoding)
    settings = Settings(
        channels=(channels,) if isinstance(channels, str) else tuple(channels or ()),
        unit=None if unit is None else require_unit(unit),
        codes=legend_for(codes, classes),
        preprocess=steps,
        trim_wake_min=trim_wake_min,
        drop_last=drop_last,
        soft=any(len(night.scorings) > 1 for night in nights),
        epoch_length_s=None if epoch_length_s is None else float(epoch_length_s),
        times=times,
        encoding=encoding,
        classes=None if classes == len(STAGE_NAMES) else classes,
    )
    options = {**to_dict(settings), "layout": layout, "trim_wake_min": str(trim_wake_min)}
    with StoreWriter(out) as writer:
        old = writer.existing()
        if old is not None and not overwrite:
            options = _as_known(options, old.get("prepared", {}).get("options", options))
        stamps = {night.name: _stamp(night, options) for night in nights}
        request = {"options": options, "files": _hash(stamps)}
        if old is not None and not overwrite:
            made = old.get("prepared", {})
            changes = differences(made.get("options"), options) if made else []
            how = "with other options" if changes else "from other files"
            require(
                made.get("request") == _hash(request),
                f"{out} already holds a store, made {how}"
                f"{''.join(f'; {change}' for change in changes[:3])}. "
                "Give a new folder, or --overwrite to replace it.",
            )
            store, report = Store.open(writer.folder), made
        else:
            writer.resume(
                lambda origin: bool(origin) and stamps.get(origin["name"]) == origin["stamp"]
            )
            skipped = _write_nights(writer, nights, settings, stamps, workers, progress)
            require(writer.entries, _nothing_read(source, skipped))
            report = {
                "options": options,
                "request": _hash(request),
                "skipped": skipped,
                "doubts": _doubts(writer),
            }
            spec = _spec(writer)
            done = to_dict(settings.preprocess.at_rate_of(spec.sfreq)) if spec.is_waveform else {}
            simulated = any(entry["origin"]["simulated"] for entry in writer.entries)
            store = writer.finish(preprocessing=done, simulated=simulated, prepared=report)
    for name, reason in report["skipped"].items():
        warn(f"Left out {name}: {reason}")
    for doubt in report["doubts"][:_MAX_LISTED]:
        warn(doubt)
    if (more := len(report["doubts"]) - _MAX_LISTED) > 0:
        warn(f"{more} more doubts are listed in {Path(out) / INDEX}.")
    return store


def _with_rate(source: Any, sfreq: float | None) -> Any:
    """A recording in memory, paired with ``sfreq`` if it has no rate of its own."""
    if has_own_rate(source):
        return source
    require(
        not (isinstance(source, Store) or is_list_of_nights(source, None, sfreq, None))
        and not (isinstance(source, tuple) and len(source) == 2),
        "prepare takes a folder, a manifest or one recording. For several nights, or for arrays "
        "with labels, use Store.from_arrays(x, y, subjects=, sfreq=).",
    )
    return source if sfreq is None else (source, sfreq)


def _write_nights(
    writer: StoreWriter,
    nights: list[NightFiles],
    settings: Settings,
    stamps: Mapping[str, str],
    workers: int | None,
    progress: bool,
) -> dict[str, str]:
    """Append the nights that are not there yet, in order. Returns why each other was left out."""
    written = {entry["name"] for entry in writer.entries}
    waiting = deque(night for night in nights if night.name not in written)
    running: deque[tuple[NightFiles, Future[Prepared]]] = deque()
    skipped = {}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = workers or min(cores or 1, _MAX_WORKERS)
    with ThreadPoolExecutor(workers) as pool, _bar(len(written), len(nights), progress) as advance:
        while waiting or running:
            if writer.entries and _spec(writer).is_waveform:
                fixed = settings.preprocess.at_rate_of(_spec(writer).sfreq)
                settings = dataclasses.replace(settings, preprocess=fixed)
            # Without a rate of its own, the store takes that of its first night.
            room = workers if writer.entries or settings.preprocess.sfreq else 1
            while waiting and len(running) < room:
                night = waiting.popleft()
                running.append((night, pool.submit(prepare_night, night, settings)))
            night, future = running.popleft()
            try:
                _append(writer, future.result(), night, stamps[night.name])
            except InputError as error:
                skipped[night.name] = str(error)
            advance()
    return skipped


def _append(writer: StoreWriter, night: Prepared, files: NightFiles, stamp: str) -> None:
    spec = _spec(writer) if writer.entries else night.spec
    require(
        (night.spec.shape, night.spec.feature_names) == (spec.shape, spec.feature_names),
        f"It holds {night.spec}, which are not those of the nights before it ({spec}). "
        "Prepare it on its own.",
    )
    differs = not files.channels and _derivations(night.spec) != _derivations(spec)
    origin = {
        "name": files.name,
        "stamp": stamp,
        "doubts": (*night.doubts, *filter(None, [files.doubt])),
        "other_channels": night.spec.ch_names if differs else (),
        "simulated": night.simulated,
        "scored": bool(np.any(night.arrays.y != UNSCORED)),
    }
    try:
        writer.append(night.arrays, spec, origin)
    except OSError as error:
        raise SleepjaxError(
            f"{writer.folder} cannot be written: {error.strerror}. Mend that, and the same "
            "command will go on from here."
        ) from error


def _doubts(writer: StoreWriter) -> list[str]:
    origins = [entry["origin"] for entry in writer.entries]
    doubts = list(dict.fromkeys(doubt for origin in origins for doubt in origin["doubts"]))
    if odd := [f"{o['name']} ({', '.join(c)})" for o in origins if (c := o["other_channels"])]:
        doubts.insert(
            0,
            f"The first night was read from {', '.join(_spec(writer).ch_names)}, and these from "
            f"other channels: {some(odd)}. Give --channel to insist on one.",
        )
    doubts[:0] = [
        f"{' and '.join(map(repr, names))} were taken for different people. If they are one, "
        "spell them alike, or that person can be on both sides of a fold."
        for names in lookalikes(entry["subject"] for entry in writer.entries)
    ]
    bare = [origin["name"] for origin in origins if not origin["scored"]]
    if 0 < len(bare) < len(origins):
        doubts.insert(0, f"These nights have no scoring, and are stored unlabelled: {some(bare)}.")
    return doubts


def _nothing_read(source: str | Path, skipped: Mapping[str, str]) -> str:
    reasons = [f"\n  {name}: {reason}" for name, reason in skipped.items()]
    more = f"\n  and {len(reasons) - _MAX_LISTED} more" * (len(reasons) > _MAX_LISTED)
    return f"No night in {source} could be read.{''.join(reasons[:_MAX_LISTED])}{more}"


def _spec(writer: StoreWriter) -> InputSpec:
    return from_dict(InputSpec, writer.entries[0]["spec"])


def _derivations(spec: InputSpec) -> list[tuple[str, str]]:
    return [
        (label.site or label.kind, label.reference) for label in map(parse_label, spec.ch_names)
    ]


def _as_known(options: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """``options`` without those that are unset, and newer than the store that has ``known``."""
    return {
        name: _as_known(value, known.get(name, {})) if name == "preprocess" else value
        for name, value in options.items()
        if name in known or value
    }


def _stamp(night: NightFiles, options: Mapping[str, Any]) -> str:
    """A hash that changes with a night's files, or with what is done to them."""
    paths = (night.recording, *night.parts, *night.scoring_files)
    found = [path.stat() for path in paths if os.access(path, os.F_OK)]
    return _hash((night, options, [(stat.st_size, stat.st_mtime_ns) for stat in found]))


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@contextlib.contextmanager
def _bar(done: int, total: int, show: bool) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    show = show and (console.is_terminal or console.is_jupyter)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not show) as bar:
        task = bar.add_task("Preparing nights", completed=done, total=total)
        yield lambda: bar.advance(task)
