"""A list with one stage for each epoch: ISRUC, UCDDB, YASA, Luna's ``.eannot``."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sleepjax.core.errors import require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.events import from_labels

_DECORATION = re.compile(r"[\[(].*[\])]|[-=_*]{3,}")
"""A unit or a rule under a heading."""
_EPOCH_LENGTH = re.compile(r"(?:per|epoch length\W{1,3})\s?(\d{1,3})\s?s(?:ec|\b)", re.IGNORECASE)


def read(
    labels: Sequence[tuple[int, str]], name: str, legend: Legend, comments: str, *, titled: bool
) -> Hypnogram:
    """Read ``(line, label)`` pairs, which start with any title if ``titled``.

    ``comments`` are the lines above them, which may state the epoch's length.
    """
    counts = Counter(label for _, label in labels)

    def is_title(label: str) -> bool:
        # A word that recurs, or is as short as a stage, is a stage that we do not know.
        stage = codes.could_be_stage(label, legend) or codes.claims_stage(label)
        prose = titled and not stage and len(label) > 3 and not label.startswith("#")
        return counts[label] == 1 and bool(prose or _DECORATION.fullmatch(label))

    first = next((i for i, (_, label) in enumerate(labels) if not is_title(label)), len(labels))
    if not titled and labels[0][1] == "-" and counts["-"] == 1:
        warn(f"{name}, line {labels[0][0]}: '-' was taken for a unit. If it is an epoch, write ?.")
        first = 1
    comments = "\n".join([comments, *(label for _, label in labels[:first])])[:4096]
    stated = _EPOCH_LENGTH.search(comments)
    epoch_s = float(stated[1]) if stated else EPOCH_S
    night = from_labels(labels[first:], name, legend, epoch_s=epoch_s)
    if not stated:
        _check_pace(night)
    skipped = [a + 1 for (a, _), (b, _) in pairwise(labels[first:]) if b > a + 1]
    if 0 < len(skipped) < len(night) - 1:
        warn(
            f"{name}, line {skipped[0]}: lines without a stage were skipped. If they stand for "
            "unscored epochs, write ? on them."
        )
    for code, word in re.findall(r"(-?\d)\s?[:=]\s?(\w+)", comments):
        stage = codes.named_stage(word)
        if stage is not None and legend.get(code, stage) != stage:
            warn(f"{name} says that {code} is {word}, but --codes says otherwise and was used.")
            break
    return night


def _check_pace(night: Hypnogram) -> None:
    """Doubt a list of more than a day whose stages change only at multiples of some lines."""
    changes = np.flatnonzero(np.diff(night.stages)) + 1
    step = int(np.gcd.reduce(changes)) if len(changes) > 5 else 1
    if step >= 4 and len(night) >= 3000:
        doubt = (
            f"{night.name} has {len(night):,} stages that change only every {step} lines, so it "
            "seems to have one for each second, or few seconds, and not for each 30. State which "
            "in a first line such as '# epoch length: 1 s'."
        )
        require(step % 10 or len(night) < 10_000, doubt)
        warn(doubt)
