"""A list with one stage for each epoch: ISRUC, UCDDB, YASA, Luna's ``.eannot``."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sleepjax.core.errors import require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.events import from_labels


def read(
    labels: Sequence[tuple[int, str]], name: str, legend: Legend, comments: str = ""
) -> Hypnogram:
    """Read ``(line, label)`` pairs, below any title. ``comments`` may state the epoch's length."""
    counts = Counter(label for _, label in labels)

    def is_title(label: str) -> bool:
        # A word that recurs, or is as short as a stage, is a stage that we do not know.
        stage = codes.could_be_stage(label, legend) or codes.claims_stage(label)
        return not stage and counts[label] == 1 and len(label) > 3

    first = next((i for i, (_, label) in enumerate(labels) if not is_title(label)), len(labels))
    comments = "\n".join([comments, *(label for _, label in labels[:first])])[:4096]
    stated = re.search(r"(?:per|epoch length\W{1,3})\s?(\d{1,3})\s?s(?:ec|\b)", comments, re.I)
    night = from_labels(
        labels[first:], name, legend, epoch_s=float(stated[1]) if stated else EPOCH_S
    )
    changes = np.flatnonzero(np.diff(night.stages)) + 1
    step = int(np.gcd.reduce(changes)) if len(changes) > 5 else 1
    require(
        stated or step < 20 or len(night) < 3000,
        f"{name} has {len(night):,} stages that change only every {step} lines, so it seems to "
        "have one for each second or sample. Keep one line for each 30-s epoch.",
    )
    for code, word in re.findall(r"(-?\d)\s?[:=]\s?(\w+)", comments):
        stage = codes.named_stage(word)
        if stage is not None and legend.get(code, stage) != stage:
            warn(f"{name} says that {code} is {word}, but --codes says otherwise and was used.")
            break
    return night
