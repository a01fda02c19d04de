"""A few numbers for each staged night, and the table that they make."""

import csv
import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import UNSCORED, Hypnogram
from sleepjax.evaluation.agreement import scores
from sleepjax.evaluation.scores import Scores
from sleepjax.evaluation.sleep_statistics import definitions
from sleepjax.io.exports.common import writing
from sleepjax.io.exports.csv import csv_text
from sleepjax.stager.oddities import oddities
from sleepjax.stager.result import StagedNight

_LAST_COLUMNS = (
    *("missing_min", "missing_pct", "n_epochs", "review_pct", "signal_quality"),
    *("kappa", "accuracy", "macro_f1", "n_compared", "n_left_out", "scoring"),
    *("channels", "model", "adaptation", "file", "warnings", "error"),
)


def summarize(result: StagedNight, warnings: Sequence[str]) -> dict[str, Any]:
    """All that a study keeps of a night, as it reads back from JSON."""
    hypnogram, scoring = result.hypnogram, result.scoring
    summary = {
        "model": result.details["Model"],
        "channels": result.recording.ch_names,
        "adaptation": result.details["Adaptation"],
        "notes": result.recording.notes,
        "warnings": list(dict.fromkeys(warnings)),
        "counts": hypnogram.counts(),
        "statistics": result.statistics(),
        "quality": result.quality().as_dict(),
        "review_pct": 100 * float(np.mean(result.doubtful | ~result.has_signal)),
        "suspect": bool(oddities(result)),
        "agreement": None,
        "stages": "".join(chr(ord("0") + s) if s >= 0 else "?" for s in hypnogram.stages.tolist()),
    }
    if scoring is not None:
        scored = scoring.stages != UNSCORED
        both = scored & result.has_stage

        def statistics(of: Hypnogram) -> dict[str, Any]:
            shared = dataclasses.replace(of, stages=np.where(both, of.stages, UNSCORED))
            found = dataclasses.replace(result, scoring=shared).statistics("scoring")
            return {name: value for name, value in found.items() if name != "transitions"}

        summary["scoring"] = scoring.name
        summary["agreement"] = {**result.agreement(), "n_left_out": int(np.sum(scored & ~both))}
        summary["compared"] = {"model": statistics(hypnogram), "scoring": statistics(scoring)}
    return dict(json.loads(json.dumps(summary)))


def told_warnings(night: Mapping[str, Any]) -> list[str]:
    """A night's warnings, each of which says whose it is."""
    name = Path(night["recording"]).name
    found = night.get("warnings", ())
    return [text if name in text else f"{night['recording']}: {text}" for text in found]


def pooled_agreement(nights: Sequence[Mapping[str, Any]]) -> Scores | None:
    """The scores over the epochs of all the nights that have a scoring."""
    each = [night["agreement"] for night in nights if night.get("agreement")]
    if not each:
        return None
    pooled = scores(np.sum([own["confusion"] for own in each], 0), list(each[0]["per_stage_f1"]))
    return Scores(pooled, n_nights=len(each), n_left_out=sum(own["n_left_out"] for own in each))


def summary_row(night: Mapping[str, Any]) -> dict[str, Any]:
    """A night's cells in ``summary.csv``; None where there is nothing to say."""
    cells = dict(night)
    if "error" not in night:
        cells |= night["statistics"] | {
            "n_epochs": night["quality"]["n_epochs"],
            "signal_quality": night["quality"]["grade"],
            "channels": ", ".join(night["channels"]),
            "file": Path(night["files"][0]).name,
            "warnings": " ".join(night["warnings"]),
        }
    if found := night.get("agreement"):
        cells |= {"n_compared": found["n_epochs"], "n_left_out": found["n_left_out"]}
        cells |= {key: found[key] for key in ("kappa", "accuracy", "macro_f1") if found["n_epochs"]}
    return {name: cells.get(name) for name in _columns([night])}


def _columns(nights: Sequence[Mapping[str, Any]]) -> list[str]:
    """Merged classes add their own times and shares."""
    statistics = definitions([name for night in nights for name in night.get("counts", ())])
    del statistics["transitions"]
    return ["recording", "subject", *statistics, *_LAST_COLUMNS]


def write_summary(path: Path, nights: Sequence[Mapping[str, Any]]) -> None:
    """Write a row for each night. Text is quoted, and never begins as a formula does."""
    columns = _columns(nights)
    with (
        writing(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.write(",".join(columns) + "\n")
        writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(_cell, map(row.get, columns)) for row in map(summary_row, nights))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return csv_text(value)
    return round(value, 6) if isinstance(value, float) else value
