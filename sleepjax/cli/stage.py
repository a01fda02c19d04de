"""``sleepjax stage``: stage recordings, and write a CSV file and a report for each."""

import sys
from collections.abc import Mapping
from json import dumps
from pathlib import Path
from typing import Any, Literal


def stage(
    recordings: list[Path],
    /,
    *,
    out: Path,
    model: tuple[str, ...] = (),
    channel: tuple[str, ...] = (),
    unit: str | None = None,
    adapt: str | None = None,
    scoring: tuple[Path, ...] = (),
    codes: str | None = None,
    epoch_length: float | None = None,
    times: Literal["onsets", "ends"] | None = None,
    encoding: str | None = None,
    export: tuple[Literal["edf", "bids", "yasa"], ...] = (),
    overwrite: bool = False,
    json: bool = False,
    layout: str | None = None,
    lights_off: str | None = None,
    lights_on: str | None = None,
    no_pages: bool = False,
    no_signal: bool = False,
    workers: int | None = None,
    quiet: bool = False,
    classes: int | None = None,
) -> None:
    """Stage recordings, and write OUT/<stem>.csv and OUT/<stem>.html for each.

    A folder, a manifest or several recordings also get OUT/summary.csv and OUT/index.html. The
    same command again stages only the nights that are unfinished or have changed.

    Parameters
    ----------
    recordings
        EDF, EDF+, BDF, samples in CSV or text, or any file that MNE reads; or folders or manifests,
        whose nights and scoring are found as by prepare. One that fails does not stop the others.
    out
        The folder for the results.
    model
        robustsleepnet (the most accurate; downloaded once), default (bundled), another name in
        sleepjax list, or a folder. Repeat it, or give a run with folds, for an ensemble.
    channel
        Repeat it for several. By default the model's own, or the best EEG and any EOG and EMG
        that the model can use.
    unit
        uV, mV or V, in place of what the files say.
    adapt
        Test-time adaptation to each recording: auto, none, or a method in sleepjax list.
        By default the one that the model carries: auto for the bundled and the fine-tuned ones.
    scoring
        A scorer's file to compare with; one for each recording, in the same order.
    codes
        What integer stages in it mean: a scheme (yasa, isruc, nsrr, ucddb...) or 0=W,1=REM,...
    epoch_length
        Seconds for each of its lines or numbered epochs, if it does not say.
    times
        Whether its one column of times says when each row begins, or when it ends.
    encoding
        Its code page, if it is text that is not Unicode, such as cp1251.
    export
        Also write EDF+ annotations, BIDS events or YASA's integers.
    overwrite
        Stage every night anew, and replace earlier results of the same names.
    json
        Print each night's files, statistics, signal quality, warnings and agreement as JSON.
    layout
        How a folder's files are named, from sleepjax list. By default it is detected.
    lights_off
        When time in bed begins: a clock time such as 22:45, or seconds from the start.
        A manifest may have a column lights_off.
    lights_on
        When it ends, in the same way.
    no_pages
        Do not write each night's own page.
    no_signal
        Leave the EEG out of those pages.
    workers
        Nights to read ahead at once. By default one a core, and at most 8.
    quiet
        Show no progress, and nothing of each night but its warnings.
    classes
        Merge the stages, the scorer's too, into 4 (W, Light, Deep, REM), 3 (W, NREM, REM) or
        2 (W, Sleep).
    """
    from sleepjax.core.allocator import keep_freed_memory
    from sleepjax.core.errors import require
    from sleepjax.stager.study import stage as stage_all
    from sleepjax.stager.summary import told_warnings

    def tell(night: Mapping[str, Any]) -> None:
        lines = [f"warning: {text}" for text in told_warnings(night)]
        lines += [f"{night['recording']}: {note}" for note in night.get("notes", ()) if not quiet]
        if "error" in night:
            lines.append(f"sleepjax: left out {night['recording']}: {night['error']}")
        for line in lines:
            print(line, file=sys.stderr)
        if not (json or quiet or "error" in night):
            print(_describe(night), flush=True)

    keep_freed_memory()
    from sleepjax.inference.compiler import enable_compilation_cache

    enable_compilation_cache()
    study = stage_all(
        recordings,
        out,
        model=[model] if isinstance(model, str) else list(model) or ["default"],
        channels=channel,
        unit=unit,
        classes=classes,
        adapt=adapt,
        layout=layout,
        scoring=scoring,
        codes=codes,
        epoch_length_s=epoch_length,
        times=times,
        encoding=encoding,
        lights_off=lights_off,
        lights_on=lights_on,
        export=export,
        pages=not no_pages,
        signal=not no_signal,
        overwrite=overwrite,
        workers=workers,
        progress=not quiet,
        on_night=tell,
    )
    total = len(study.nights)
    staged = f"Staged {total - len(study.failed)} of {total} recordings."
    if json:
        print(dumps(study.nights, indent=1))
    elif study.files:
        earlier = f" {study.n_skipped} were finished already." * bool(study.n_skipped)
        pooled = _agreement(study.agreement())
        print(_lines(staged + earlier, *pooled, f"Wrote {', '.join(map(str, study.files))}"))
    require(not study.failed, staged)


def _describe(night: Mapping[str, Any]) -> str:
    counts = night["counts"]
    lines = [
        f"{night['recording']}: {sum(counts.values())} epochs of {', '.join(night['channels'])}",
        "  ".join(f"{name} {count}" for name, count in counts.items()),
    ]
    if night["quality"]["shares"]:
        lines.append(night["quality"]["verdict"])
    if night["adaptation"] != "none":
        lines.append(f"Adaptation: {night['adaptation']}")
    return _lines(*lines, *_agreement(night["agreement"]), f"Wrote {', '.join(night['files'])}")


def _agreement(scores: Mapping[str, Any] | None) -> list[str]:
    if not (scores and scores["n_epochs"]):
        return []
    left_out = f"; {scores['n_left_out']} without a signal left out" * bool(scores["n_left_out"])
    return [
        f"Against the scoring ({scores['n_epochs']} epochs{left_out}): accuracy "
        f"{scores['accuracy']:.3f}  macro-F1 {scores['macro_f1']:.3f}  kappa {scores['kappa']:.3f}"
    ]


def _lines(*lines: str) -> str:
    return "\n  ".join(lines).encode(errors="replace").decode()
