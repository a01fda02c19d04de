"""``sleepjax stage``: stage recordings, and write a CSV file and a report for each."""

import dataclasses
import sys
from collections.abc import Mapping
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from sleepjax.stager.result import StagedNight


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
) -> None:
    """Stage recordings, and write OUT/<stem>.csv and OUT/<stem>.html for each.

    Parameters
    ----------
    recordings
        EDF, EDF+, BDF or any file that MNE reads. One that fails does not stop the others.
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
        Personalise the model to each recording: auto, none, or a method in sleepjax list.
        By default auto for the bundled models, and none for any other.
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
        Replace earlier results of the same names.
    json
        Print each night's files, statistics, signal quality, warnings and agreement as JSON.
    """
    from sleepjax.core.errors import SleepjaxError, require
    from sleepjax.core.files import local_folder
    from sleepjax.io.recordings.units import require_unit
    from sleepjax.io.scoring.codes import parse_codes
    from sleepjax.stager.outputs import plan_outputs

    require(recordings, "Give at least one recording: sleepjax stage night.edf --out results")
    require(
        len(scoring) in (0, len(recordings)),
        f"Got {len(scoring)} --scoring for {len(recordings)} recordings. Give one for each.",
    )
    given = {"codes": codes, "epoch-length": epoch_length, "times": times, "encoding": encoding}
    for flag, value in given.items():
        require(scoring or not value, f"--{flag} describes a scoring file. Give --scoring too.")
    unit, legend = unit and require_unit(unit), parse_codes(codes)
    pairs = zip(recordings, scoring or [None] * len(recordings), strict=True)
    nights = dict({path.absolute(): (path, scored) for path, scored in pairs}.values())
    formats = ("csv", "html", *export)
    planned = plan_outputs(
        list(nights), local_folder(out), formats, keep=scoring, overwrite=overwrite
    )

    from sleepjax.inference.compiler import enable_compilation_cache
    from sleepjax.stager.staging import Stager

    enable_compilation_cache()
    names = [model] if isinstance(model, str) else list(model) or ["default"]
    stager, summaries = Stager.load(names), []
    adapt = adapt or ("auto" if {*names} <= {"default", "default-1"} else "none")
    if adapt != "none":
        from sleepjax.training.personalize import personal_method

        personal_method(adapt, stager.model)
    for (path, scored), files in zip(nights.items(), planned, strict=True):
        try:
            night = stager.read(path, channel, unit=unit)
            if files["csv"].stem != path.stem:
                night = dataclasses.replace(night, name=str(path))
            adapted = stager.adapt(night, night.ch_names, method=adapt)
            result = adapted.predict(
                night,
                night.ch_names,
                scoring=scored,
                codes=legend,
                epoch_length_s=epoch_length,
                times=times,
                encoding=encoding,
            )
            out.mkdir(parents=True, exist_ok=True)
            for name, file in files.items():
                result.save(file, name, overwrite=overwrite)
        except Exception as error:  # Whatever one file does, the others are still staged.
            if len(nights) == 1:
                raise
            reason = str(error) if isinstance(error, SleepjaxError) else repr(error)
            print(f"sleepjax: left out {path}: {reason}", file=sys.stderr)
            summaries.append({"recording": str(path), "error": reason})
            continue
        summaries.append(_summary(path, result, files))
        for note in night.notes:
            print(f"{path}: {note}", file=sys.stderr)
        if not json:
            print(_describe(summaries[-1]), flush=True)
    if json:
        print(dumps(summaries, indent=1))
    done = sum("error" not in summary for summary in summaries)
    require(done == len(nights), f"Staged {done} of {len(nights)} recordings.")


def _summary(path: Path, result: "StagedNight", files: Mapping[str, Path]) -> dict[str, Any]:
    return {
        "recording": str(path),
        "files": [str(file) for file in files.values()],
        "model": result.details["Model"],
        "channels": result.recording.ch_names,
        "adaptation": result.details["Adaptation"],
        "warnings": result.warnings,
        "counts": result.hypnogram.counts(),
        "statistics": result.statistics(),
        "quality": result.quality().as_dict(),
        "agreement": result.agreement() if result.scoring else None,
    }


def _describe(night: Mapping[str, Any]) -> str:
    counts, scores = night["counts"], night["agreement"]
    lines = [
        f"{night['recording']}: {sum(counts.values())} epochs of {', '.join(night['channels'])}",
        "  ".join(f"{name} {count}" for name, count in counts.items()),
    ]
    if night["quality"]["shares"]:
        lines.append(night["quality"]["verdict"])
    if night["adaptation"] != "none":
        lines.append(f"Adaptation: {night['adaptation']}")
    if scores and scores["n_epochs"]:
        lines.append(
            f"Against the scoring ({scores['n_epochs']} epochs): accuracy {scores['accuracy']:.3f}"
            f"  macro-F1 {scores['macro_f1']:.3f}  kappa {scores['kappa']:.3f}"
        )
    lines.append(f"Wrote {', '.join(night['files'])}")
    return "\n  ".join(lines).encode(errors="replace").decode()
