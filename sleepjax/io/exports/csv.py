"""A night's stages and probabilities as CSV."""

import csv
from pathlib import Path

from sleepjax.core.hypnodensity import Hypnodensity, epoch_columns
from sleepjax.io.exports.common import writing
from sleepjax.io.text import parse_number


def csv_text(value: object) -> str:
    """``value`` as a cell that a spreadsheet shows and never runs.

    Text that starts as a formula does gets an apostrophe in front. Numbers are left alone.

    Parameters
    ----------
    value : object
        A name or label that came from outside, such as from a file.

    Returns
    -------
    str
        The cell's text, not yet quoted.
    """
    text = str(value)
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if risky and parse_number(text) is None else text


def write_csv(path: str | Path, hypnodensity: Hypnodensity) -> None:
    """Write a row for each epoch: ``onset,duration,stage,p_<class>...,confidence,flag``.

    Times are in seconds. ``flag`` is empty, or the epoch's :class:`~sleepjax.core.Flag` names in
    lower case, with spaces between them.

    Parameters
    ----------
    path : path
        The file to write, which is replaced if it exists.
    hypnodensity : Hypnodensity or StagedNight
        A model's output for the night.
    """
    columns = epoch_columns(hypnodensity)
    with writing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for onset, duration, label, *probabilities, flag in zip(*columns.values(), strict=True):
            numbers = [f"{p:.6f}" for p in probabilities]
            writer.writerow([f"{onset:.0f}", f"{duration:g}", csv_text(label), *numbers, flag])
