"""Stages as an EDF+ file of annotations."""

from pathlib import Path

from sleepjax.core.errors import require
from sleepjax.io.exports.common import ScoringLike, as_hypnogram, writing

_STANDARD = {"REM": "R", "unscored": "?"}
_RECORD_BYTES = 61_440 - 2
"""The most that EDF+ allows in a record, less the sample that closes it."""


def write_edf_annotations(path: str | Path, hypnogram: ScoringLike) -> None:
    """Write one annotation for each epoch, with EDF+'s standard texts such as ``Sleep stage N2``.

    The file starts when the recording does, so that viewers lay it over the signal. A date outside
    1985 to 2084, which EDF cannot hold, is written as withheld.

    Parameters
    ----------
    path : path
        The file to write, which is replaced if it exists.
    hypnogram : any scoring
        A staged night, or anything that :func:`~sleepjax.read_scoring` takes: a file, a
        ``Hypnogram``, an array or list of stages, a table or annotations.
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
        scratch.write_bytes(_in_short_records(edf.to_bytes()))


def _in_short_records(raw: bytes) -> bytes:
    """Deal the annotations of edfio's one record into records within the standard's size.

    Records of annotations alone last no time, so each begins with the first one's time stamp.
    """
    header, (stamp, *annotations) = bytearray(raw[:512]), raw[512:].rstrip(b"\0").split(b"\0")
    records = [bytearray(stamp + b"\0")]
    for annotation in annotations:
        if len(records[-1]) + len(annotation) >= _RECORD_BYTES:
            records.append(bytearray(stamp + b"\0"))
        records[-1] += annotation + b"\0"
    n_samples = max(map(len, records)) // 2 + 1
    header[236:244], header[472:480] = b"%-8d" % len(records), b"%-8d" % n_samples
    return b"".join([header, *(record.ljust(2 * n_samples, b"\0") for record in records)])
