"""Staging many nights into a folder: each night's files, a table and an index."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sleepjax.core import SleepjaxError
from sleepjax.core.errors import choose, require, warn
from sleepjax.core.files import local_folder
from sleepjax.core.stages import Classes
from sleepjax.core.tables import dataframe, html_table
from sleepjax.data.night import Settings
from sleepjax.evaluation.lights import parse_moment
from sleepjax.evaluation.scores import Scores
from sleepjax.io.exports.common import writing
from sleepjax.io.exports.table import EXPORTS
from sleepjax.io.recordings.memory import is_path
from sleepjax.io.recordings.units import require_unit
from sleepjax.io.scoring.codes import Codes
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.read import legend_for
from sleepjax.stager.arguments import each_recording, each_scoring
from sleepjax.stager.outputs import plan_outputs, spare_inputs
from sleepjax.stager.pipeline import overlapped, progress_bar, warnings_by_thread
from sleepjax.stager.records import Record, remove_scratch
from sleepjax.stager.scorings import merged_classes
from sleepjax.stager.sources import find_entries
from sleepjax.stager.summary import (
    pooled_agreement,
    summary_row,
    told_warnings,
    write_summary,
)
from sleepjax.training.runtime import Runtime

if TYPE_CHECKING:
    import pandas as pd

    from sleepjax.pretrained.loading import ModelLike

_SUMMARY, _INDEX = "summary.csv", "index.html"
_MAX_WARNINGS = 10
_MAX_SHOWN = 20
_SHOWN = (
    *("recording", "subject", "n_epochs", "total_sleep_time_min", "sleep_efficiency_pct"),
    *("signal_quality", "accuracy", "kappa", "error"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study:
    """What :func:`stage` returns.

    Attributes
    ----------
    nights : tuple of dict
        Each night's ``recording`` and ``subject``, and either its ``error`` or its ``files``,
        ``statistics``, ``quality``, ``warnings``, ``agreement`` and the rest of ``stage --json``.
    files : tuple of Path
        ``summary.csv`` and ``index.html``; none for a single recording.
    n_skipped : int
        How many nights were finished already.

    Examples
    --------
    >>> study = sj.stage("night.edf", "results", scoring="night.csv", pages=False, progress=False)
    >>> study, study.agreement()["n_epochs"]
    (<Study of 1 nights, 0 failed>, 12)
    """

    nights: tuple[dict[str, Any], ...]
    files: tuple[Path, ...] = ()
    n_skipped: int = 0

    @property
    def failed(self) -> dict[str, str]:
        """Why each night that has no results has none, by its recording."""
        return {night["recording"]: night["error"] for night in self.nights if "error" in night}

    def rows(self) -> list[dict[str, Any]]:
        """The rows of ``summary.csv``, as ``pandas.DataFrame`` takes them."""
        return [summary_row(night) for night in self.nights]

    def to_dataframe(self) -> "pd.DataFrame":
        """Make a table of the nights. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each night, with the columns of ``summary.csv``.
        """
        return dataframe(self.rows())

    def agreement(self) -> Scores | None:
        """Scores pooled over the nights that have a scoring, if any has.

        ``n_left_out`` counts the scored epochs that got no stage, for want of a signal.
        """
        return pooled_agreement(self.nights)

    def _repr_html_(self) -> str:
        rows = [summary_row(night) for night in self.nights[:_MAX_SHOWN]]
        columns = [name for name in _SHOWN if any(row.get(name) is not None for row in rows)]
        caption = f"{repr(self)[1:-1]}."
        if (found := self.agreement()) and found["n_epochs"]:
            caption += " Pooled accuracy {accuracy:.3f}, kappa {kappa:.3f}.".format(**found)
        caption += f" The first {len(rows)} nights:" * (len(rows) < len(self.nights))
        return html_table([{name: row.get(name) for name in columns} for row in rows], caption)

    def __repr__(self) -> str:
        return f"<Study of {len(self.nights)} nights, {len(self.failed)} failed>"


def stage(
    source: Any,
    out: str | Path,
    *,
    model: "ModelLike" = "default",
    channels: str | Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    classes: Classes = None,
    adapt: str | None = None,
    layout: str | None = None,
    scoring: Any = (),
    codes: Codes = None,
    epoch_length_s: float | None = None,
    times: Literal["onsets", "ends"] | None = None,
    encoding: str | None = None,
    lights_off: float | str | None = None,
    lights_on: float | str | None = None,
    export: Sequence[str] = (),
    pages: bool = True,
    signal: bool = True,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = True,
    on_night: Callable[[dict[str, Any]], None] | None = None,
) -> Study:
    """Stage recordings, and write ``<stem>.csv`` and ``<stem>.html`` for each.

    Anything but a single recording is a study. It also gets ``summary.csv`` and ``index.html``,
    and goes on past a night that fails. The same call again stages only the nights that are
    unfinished, or whose recording, scoring or model has changed.

    Parameters
    ----------
    source : path, recording, or sequence of these
        Recordings, folders or manifests. In the last two, nights are found and paired with their
        scoring as by :func:`~sleepjax.prepare`. A recording is anything that
        :func:`~sleepjax.read_recording` takes. One that came from no file is called ``night``, or
        among several ``night-1`` and so on.
    out : path
        The folder for the results. Other files there are left alone.
    model : str, path, TrainedModel, Ensemble, Run, Stager or list of these
        As for :meth:`Stager.load`.
    channels, unit, sfreq, ch_names, classes : optional
        As for :meth:`Stager.predict`.
    adapt : str, optional
        The test-time adaptation that personalises the model to each night, or ``"none"``. By
        default the one that the model carries.
    layout, codes, epoch_length_s, times, encoding : optional
        As for :func:`~sleepjax.prepare`.
    scoring : scoring or sequence of scorings
        One for each recording in ``source``, in the same order: a file, an array of stages, or
        anything else that :func:`~sleepjax.read_scoring` takes.
    lights_off, lights_on : float or str, optional
        Seconds from the start, or a clock time such as ``"22:45"``. A manifest's columns of these
        names go first.
    export : sequence of {"edf", "bids", "yasa"}
        Further formats to write.
    pages : bool
        Write each night's own page.
    signal : bool
        Put the EEG in those pages.
    overwrite : bool
        Stage every night anew, and replace any file of the same name that is not an input.
    workers : int, optional
        Nights that are read ahead at once. By default one a core, and at most 8.
    progress : bool
        Show progress on standard error.
    on_night : callable, optional
        Is given each item of :attr:`Study.nights` that is not skipped, as it is ready. Without
        it, failures and doubts are raised as warnings at the end.

    Returns
    -------
    Study
        Each night's statistics, signal quality and agreement, or why it failed.

    Examples
    --------
    >>> study = sj.stage("night.edf", "results", classes=4, progress=False)
    >>> study.to_dataframe()["n_epochs"].tolist(), study.failed
    ([12], {})
    """
    sources = each_recording(source, sfreq, ch_names)
    scorings, out = each_scoring(scoring, len(sources)), local_folder(out).expanduser()
    require(sources, "Give at least one recording: sleepjax stage night.edf --out results")
    require(
        len(scorings) in (0, len(sources)),
        f"Got {len(scorings)} --scoring for {len(sources)} recordings. Give one for each.",
    )
    require(workers is None or workers >= 1, f"workers must be at least 1, got {workers}.")
    exports = [export] if isinstance(export, str) else list(export)
    for name in exports:
        choose("format", name, EXPORTS)
    parse_moment(lights_off, "--lights-off")
    parse_moment(lights_on, "--lights-on")
    Options(legend={}, epoch_s=epoch_length_s, times=times, encoding=encoding)  # checks them
    settings = Settings(
        channels=(channels,) if isinstance(channels, str) else tuple(channels or ()),
        unit=require_unit(unit) if unit else None,
        codes=legend_for(codes if not scorings or any(map(is_path, scorings)) else None, classes),
        epoch_length_s=epoch_length_s,
        times=times,
        encoding=encoding,
    )
    reading = {k: v for k, v in {"sfreq": sfreq, "ch_names": ch_names}.items() if v is not None}
    if classes is None and not all(is_path(each) or each is None for each in scorings):
        from sleepjax.stager.staging import Stager

        model = Stager.load(model)  # What numbers in memory mean depends on its classes.
        classes = merged_classes(model.model.spec.class_names)
    how = {"codes": codes, "classes": classes, **settings.scoring_options}
    entries = find_entries(sources, scorings, layout, how, reading)
    is_listed = any(entry.found for entry in entries)
    given = {"codes": codes, "epoch-length": epoch_length_s, "times": times, "encoding": encoding}
    for flag, value in given.items():
        require(
            is_listed or scorings or not value,
            f"--{flag} describes a scoring file. Give --scoring too.",
        )
    is_study = is_listed or len(entries) > 1
    tables = (out / _SUMMARY, out / _INDEX) if is_study else ()
    paths = [Path(each) for each in sources if is_path(each)]
    inputs = [*paths, *(file for entry in entries for file in entry.inputs)]
    spare_inputs(tables, inputs)
    planned = plan_outputs(
        [entry.files.recording for entry in entries],
        out,
        ("csv", *["html"] * pages, *exports),
        keep=inputs,
        overwrite=overwrite or is_study,  # A study's records say what it may replace.
        reserved=[file.stem for file in tables],
    )

    from sleepjax.stager.nightly import Work

    work = Work.of(model, adapt, settings, (lights_off, lights_on), signal, classes)
    work = dataclasses.replace(work, runtime=Runtime(progress=progress and not is_study))
    jobs = [work.job(*both, is_study) for both in zip(entries, planned, strict=True)]
    done: list[dict[str, Any] | None] = [None] * len(jobs)
    whole = Record(files=tables, request={})
    if is_study:
        records = [job.record for job in jobs if job.record]
        if not overwrite:
            done = [record.finished() for record in records]
            for record in (*(r for r, old in zip(records, done, strict=True) if not old), whole):
                record.require_replaceable()
        remove_scratch(out, (*records, whole))
    nights = {job: job.named(old) for job, old in zip(jobs, done, strict=True) if old}
    n_skipped, waiting = len(nights), [job for job in jobs if job not in nights]
    with (
        warnings_by_thread(),
        progress_bar(n_skipped, len(jobs), progress and is_study) as advance,
        contextlib.closing(overlapped(waiting, work.read, work.stage, work.write, workers)) as each,
    ):
        for job, future in each:
            try:
                nights[job] = job.named(future.result())
            except Exception as error:  # Whatever one file does, the others are still staged.
                if not is_study:
                    raise
                reason = str(error) if isinstance(error, SleepjaxError) else repr(error)
                nights[job] = job.named({"error": reason})
            if on_night:
                on_night(nights[job])
            advance()
    study = Study(nights=tuple(nights[job] for job in jobs), files=tables, n_skipped=n_skipped)
    if is_study:
        named = paths or [entry.path for entry in entries]
        _write_tables(study, whole, ", ".join(map(str, named[:3])) + "…" * (len(named) > 3))
    if not on_night:
        _warn(study)
    return study


def _write_tables(study: Study, record: Record, title: str) -> None:
    from sleepjax.report.study import study_report

    table, index = study.files
    with record.writing():
        write_summary(table, study.nights)
        with writing(index) as scratch:
            page = study_report(study.nights, study.agreement(), name=title)
            scratch.write_text(page, encoding="utf-8")


def _warn(study: Study) -> None:
    found = [f"Left out {name}: {reason}" for name, reason in study.failed.items()]
    found += [text for night in study.nights for text in told_warnings(night)]
    shown = found[:_MAX_WARNINGS] if study.files else found
    for text in shown:
        warn(text)
    if more := len(found) - len(shown):
        warn(f"{more} more warnings are listed in {study.files[0]}.")
