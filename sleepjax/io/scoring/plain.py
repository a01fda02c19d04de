"""A list with one stage for each epoch: ISRUC, UCDDB, YASA, Luna's ``.eannot``."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from sleepjax.core.errors import warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring import codes, doubts, dreams, notes
from sleepjax.io.scoring.events import from_labels
from sleepjax.io.scoring.options import Options

_DECORATION = re.compile(r"[\[(].*[\])]|[-=_*]{3,}")
"""A unit or a rule under a heading."""


def read(
    labels: Sequence[tuple[int, str]],
    name: str,
    options: Options,
    lines: Sequence[str],
    *,
    titled: bool,
) -> Hypnogram:
    """Read ``(line, label)`` pairs, which start with any title if ``titled``.

    ``lines`` are the heading and the comments, which may state the epoch's length.
    """
    legend = options.legend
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
    lines = [*lines, *(label for _, label in labels[:first])][: notes.MAX_NOTES]
    epoch_s = notes.epoch_length(lines, name, options.epoch_s)
    if own := dreams.legend_of(lines, [label for _, label in labels[first:]], name, legend):
        legend, epoch_s = own, epoch_s or dreams.STEP_S
    night = from_labels(labels[first:], name, legend, epoch_s=epoch_s or EPOCH_S)
    night = doubts.review(night, lines, epoch_s, given=bool(options.epoch_s))
    skipped = [a + 1 for (a, _), (b, _) in pairwise(labels[first:]) if b > a + 1]
    if 0 < len(skipped) < len(night) - 1:
        warn(
            f"{name}, line {skipped[0]}: lines without a stage were skipped. If they stand for "
            "unscored epochs, write ? on them."
        )
    for code, word in re.findall(r"(-?\d)\s?[:=]\s?(\w+)", "\n".join(lines)[:4096]):
        stage = codes.named_stage(word)
        if stage is not None and legend.get(code, stage) != stage:
            warn(f"{name} says that {code} is {word}, but --codes says otherwise and was used.")
            break
    return night
