"""Compumedics Profusion XML: one ``SleepStage`` element for each epoch."""

from xml.etree.ElementTree import Element

from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S
from sleepjax.io.scoring.codes import parse_codes, with_declared
from sleepjax.io.scoring.events import from_labels
from sleepjax.io.scoring.markup import child_number
from sleepjax.io.scoring.options import Options


def read(root: Element, name: str, options: Options) -> Hypnogram:
    """Read the stages; 4 is deep sleep and 5 is REM."""
    labels = [(0, (e.text or "").strip()) for e in root.iterfind(".//sleepstages/sleepstage")]
    legend = with_declared(options.legend, parse_codes("profusion"), name)
    epoch_s = child_number(root, ".//epochlength", name, options.epoch_s or EPOCH_S)
    return from_labels(labels, name, legend, epoch_s=epoch_s)
