"""The file exports, by name."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.io.exports.bids import write_bids_events
from sleepjax.io.exports.csv import write_csv
from sleepjax.io.exports.edf import write_edf_annotations
from sleepjax.io.exports.yasa import write_yasa


class Export(NamedTuple):
    """What follows the recording's stem in the file's name, and the function that writes it."""

    suffix: str
    write: Callable[[Path, Hypnodensity], None]


EXPORTS: Mapping[str, Export] = {
    "csv": Export(".csv", write_csv),
    "edf": Export("_hypnogram.edf", write_edf_annotations),
    "bids": Export("_events.tsv", write_bids_events),
    "yasa": Export("_yasa.txt", write_yasa),
}
