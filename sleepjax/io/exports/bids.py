"""Stages as a BIDS events file."""

import csv
import json
from pathlib import Path

from sleepjax.core.errors import require
from sleepjax.io.exports.common import ScoringLike, as_hypnogram, writing
from sleepjax.io.exports.csv import csv_text

_MEANINGS = {
    "W": "Wake",
    "N1": "Stage N1 sleep",
    "N2": "Stage N2 sleep",
    "N3": "Stage N3 sleep",
    "REM": "REM sleep",
    "Light": "Light sleep: stage N1 or N2",
    "Deep": "Deep sleep: stage N3",
    "NREM": "Non-REM sleep: stage N1, N2 or N3",
    "Sleep": "Sleep of any stage",
    "unscored": "Unscored",
}


def write_bids_events(path: str | Path, hypnogram: ScoringLike) -> None:
    """Write ``onset``, ``duration`` and ``trial_type`` for each epoch, and the JSON sidecar.

    Parameters
    ----------
    path : path
        The table, such as ``sub-01_task-sleep_events.tsv``. The sidecar is named after it, and both
        are replaced if they exist.
    hypnogram : any scoring
        A staged night, or anything that :func:`~sleepjax.read_scoring` takes: a file, a
        ``Hypnogram``, an array or list of stages, a table or annotations.
    """
    night, sidecar = as_hypnogram(hypnogram), Path(path).with_suffix(".json")
    require(sidecar != Path(path), f"{path} is the sidecar's name. End the name in _events.tsv.")
    levels = {csv_text(x): _MEANINGS.get(x, x) for x in (*night.class_names, "unscored")}
    columns = {
        "onset": {"Description": "Start of the epoch, from the first sample", "Units": "s"},
        "duration": {"Description": "Length of the epoch", "Units": "s"},
        "trial_type": {"Description": "Sleep stage, written by sleepjax", "Levels": levels},
    }
    with writing(path) as table, writing(sidecar) as description:
        description.write_text(json.dumps(columns, indent=1) + "\n", encoding="utf-8")
        with table.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, delimiter="\t", lineterminator="\n")
            writer.writerow(columns)
            for onset, label in zip(night.onsets_s, night.labels, strict=True):
                writer.writerow([f"{onset:.12g}", f"{night.epoch_s:g}", csv_text(label)])
