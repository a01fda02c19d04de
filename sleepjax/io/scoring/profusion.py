"""Compumedics Profusion XML: one ``SleepStage`` element for each epoch."""

from xml.etree.ElementTree import Element

from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring.codes import Legend, parse_codes, with_declared
from sleepjax.io.scoring.events import from_labels
from sleepjax.io.scoring.markup import child_number


def read(root: Element, name: str, legend: Legend) -> Hypnogram:
    """Read the stages; 4 is deep sleep and 5 is REM."""
    labels = [(0, (e.text or "").strip()) for e in root.iterfind(".//sleepstages/sleepstage")]
    legend = with_declared(legend, parse_codes("profusion"), name)
    return from_labels(
        labels, name, legend, epoch_s=child_number(root, "epochlength", name, EPOCH_S)
    )
