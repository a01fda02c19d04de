"""Stages as an EDF+ file of annotations."""

from pathlib import Path

from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.exports.common import as_hypnogram, writing

_STANDARD = {"REM": "R", "unscored": "?"}


def write_edf_annotations(path: str | Path, hypnogram: Hypnogram | Hypnodensity) -> None:
    """Write one annotation for each epoch, with EDF+'s standard texts such as ``Sleep stage N2``.

    The file starts when the recording does, so that viewers lay it over the signal. A date outside
    1985 to 2084, which EDF cannot hold, is written as withheld.
    """
    import edfio

    night = as_hypnogram(hypnogram)
    require(len(night), f"{path} cannot be written: there are no epochs.")
    texts = ["".join(filter(str.isprintable, _STANDARD.get(x, x))) for x in night.labels]
    annotations = [
        edfio.EdfAnnotation(onset, night.epoch_s, f"Sleep stage {text}")
        for onset, text in zip(night.onsets_s.tolist(), texts, strict=True)
    ]
    for onset, text in ((night.lights_off_s, "Lights off"), (night.lights_on_s, "Lights on")):
        if onset is not None:
            annotations.append(edfio.EdfAnnotation(onset, None, text))
    start = night.start
    date = start.date() if start and 1985 <= start.year <= 2084 else None
    edf = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=date),
        starttime=start.time() if start else None,
        annotations=annotations,
    )
    with writing(path) as scratch:
        edf.write(scratch)
