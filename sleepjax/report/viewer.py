"""What the script of a night's page is given, to show epochs and to take corrections."""

import base64
import csv
import functools
import hashlib
import io
import re
from collections.abc import Sequence
from datetime import datetime
from importlib import resources
from pathlib import PurePath
from typing import Any

import numpy as np

from sleepjax.core import STAGE_NAMES, Flag, Hypnodensity, Hypnogram, Recording
from sleepjax.core.stages import STAGES_OF
from sleepjax.evaluation.lights import time_of_day_s
from sleepjax.evaluation.nights import Night, asleep
from sleepjax.evaluation.signal_quality import FAULTS
from sleepjax.io.exports.csv import csv_text
from sleepjax.report import palette, timeline

_SCRIPTS = ("corrections.js", "trace.js", "zoom.js", "review.js")
_STAGE_KEYS = dict(zip(STAGE_NAMES, ("w0", "1", "2", "3", "r5"), strict=True))


@functools.cache
def script() -> dict[str, str]:
    """The page's one script as ``text``, and the ``hash`` by which the page lets no other run."""
    folder = resources.files("sleepjax.report") / "templates"
    text = "\n".join(['"use strict";', *((folder / n).read_text("utf-8") for n in _SCRIPTS)])
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
    return {"text": text, "hash": f"sha256-{digest}"}


def download_name(recording: str) -> str:
    """The corrected scoring's name. As it names a scorer, it is read before a plain scoring."""
    stem = re.sub(r"\.[A-Za-z]\w{1,4}$", "", PurePath(recording).name)
    return f"{stem}_stages_scorer-review.csv"


def viewer_data(
    hypnodensity: Hypnodensity,
    name: str,
    recording: Recording | None,
    scoring: Hypnogram | None,
    nights: Sequence[Night],
    start: datetime | None,
) -> dict[str, Any]:
    """Every epoch's stage, probabilities and flags, ready for JSON."""
    names, stages = hypnodensity.class_names, hypnodensity.hypnogram
    rows, _ = timeline.depths(stages)
    # Corrections belong to the recording, so they outlast staging it again with another model.
    content = hypnodensity.logits if recording is None else recording.data[::101, 0]
    file = download_name(name if recording is None else recording.name)
    identity = hashlib.sha256(ascii((file, names, len(stages))).encode() + content.tobytes())
    return {
        "id": identity.hexdigest()[:16],
        "file": file,
        "start": None if start is None else time_of_day_s(start),
        "classes": [
            {"name": own, "cell": _cell(own), "color": color, "row": rows.index(own), "keys": keys}
            for own, color, keys in zip(names, palette.colors(names), _keys(names), strict=True)
        ],
        "model": stages.stages.tolist(),
        "scoring": None if scoring is None else scoring.stages.tolist(),
        "percents": np.rint(100 * hypnodensity.probabilities).astype(int).tolist(),
        "doubtful": np.flatnonzero(hypnodensity.doubtful | hypnodensity.disputed).tolist(),
        "readable": hypnodensity.has_signal.astype(int).tolist(),
        "flags": hypnodensity.flags.tolist(),
        "faults": [[int(flag), FAULTS[flag]] for flag in Flag],
        "nights": [night._asdict() for night in nights],
    }


def most_wanted(hypnodensity: Hypnodensity) -> np.ndarray:
    """Epochs in the order in which a reviewer would miss their signal.

    Doubtful epochs come first, then sleep, then wake by its distance from either.
    """
    n, doubtful = len(hypnodensity), hypnodensity.doubtful | hypnodensity.disputed
    marks = np.r_[-n, np.flatnonzero(doubtful | asleep(hypnodensity.hypnogram)), 2 * n]
    epochs = np.arange(n)
    after = np.searchsorted(marks, epochs)
    distance = np.minimum(marks[after] - epochs, epochs - marks[after - 1])
    return np.lexsort((distance, ~doubtful))


def _keys(names: Sequence[str]) -> list[str]:
    """The keys that score each class. A merged class has those of all its stages."""
    if set(names) <= set(STAGES_OF):
        return ["".join(_STAGE_KEYS[stage] for stage in STAGES_OF[name]) for name in names]
    return [str(i) if i < 10 else "" for i in range(len(names))]


def _cell(label: str) -> str:
    cell = io.StringIO()
    csv.writer(cell, lineterminator="\r\n").writerow([csv_text(label)])
    return cell.getvalue()[:-2]
