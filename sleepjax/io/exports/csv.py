"""A night's stages and probabilities as CSV."""

import csv
from pathlib import Path

from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.core.stages import EPOCH_S, Flag
from sleepjax.io.exports.common import writing
from sleepjax.io.text import parse_number


def csv_text(value: object) -> str:
    """``value`` as a cell that a spreadsheet shows and never runs.

    Text that starts as a formula does gets an apostrophe in front. Numbers are left alone.
    """
    text = str(value)
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if risky and parse_number(text) is None else text


def write_csv(path: str | Path, hypnodensity: Hypnodensity) -> None:
    """Write a row for each epoch: ``onset,duration,stage,p_<class>...,confidence,flag``.

    Times are in seconds. ``flag`` is empty, or the epoch's :class:`~sleepjax.core.Flag` names in
    lower case, with spaces between them.
    """
    classes = [f"p_{name}" for name in hypnodensity.class_names]
    epochs = zip(
        hypnodensity.hypnogram.labels,
        hypnodensity.probabilities.tolist(),
        hypnodensity.flags.tolist(),
        strict=True,
    )
    with writing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["onset", "duration", "stage", *classes, "confidence", "flag"])
        for i, (label, probabilities, bits) in enumerate(epochs):
            numbers = [f"{p:.6f}" for p in (*probabilities, max(probabilities))]
            flag = " ".join(name.lower() for name, bit in Flag.__members__.items() if bits & bit)
            writer.writerow([f"{i * EPOCH_S:.0f}", f"{EPOCH_S:g}", csv_text(label), *numbers, flag])
