"""One real night in the layouts that people have reported, and no false alarm on sound files."""

import contextlib

import pytest

from sleepjax.core.errors import InputError, SleepjaxWarning
from sleepjax.io.scoring import read_scoring

NIGHT = (328, 58, 280, 137, 19, 0)
PAGES = (492, 87, 419, 206, 29, 0)
TWO_UNSCORED = (326, 58, 280, 137, 19, 2)
COUNTS = {
    "visbrain_datafile_first.txt": (30, (324, 58, 280, 137, 19, 4)),
    "dreams_5s_excerpt.txt": (30, (11, 21, 18, 10, 0, 0)),
    "list_1s_nap.txt": (30, (28, 24, 18, 10, 0, 0)),
    "list_1s_late_start.txt": (1, (328 * 30 - 7, *(30 * n for n in NIGHT[1:]))),
    "scoringhero.json": (30, TWO_UNSCORED),
    "uncertain.tsv": (30, TWO_UNSCORED),
    "zurich.vis": (20, PAGES),
}
SETTLED_BY = {
    "visbrain_no_header.txt": {"times": "ends"},
    "list_1s_nap.txt": {"epoch_length_s": 1},
    "list_1s_late_start.txt": {"epoch_length_s": 1},
}
CODES = {"list_1s_nap.txt": "yasa", "list_1s_late_start.txt": "yasa"}
CODES |= {"headerless_code_flag.csv": "isruc"}
WARNINGS = {
    "dst_autumn_local.csv": "gone back an hour",
    "dst_spring_local.csv": "daylight-saving change or a gap",
    "zurich.vis": "20 s was assumed",
}


def test_every_reported_layout(shared):
    paths = [p for p in (shared / "formats/reported/scoring").rglob("*.*") if p.is_file()]
    paths = [p for p in paths if not p.name.endswith(("events.json", "description.txt"))]
    assert len(paths) >= 35
    for path in paths:
        name, codes = path.name, CODES.get(path.name)
        if name in SETTLED_BY:
            with pytest.raises(InputError, match=r"--times|each second"):
                read_scoring(path, codes=codes)
        told = pytest.warns(SleepjaxWarning, match=WARNINGS.get(name))
        with told if name in WARNINGS else contextlib.nullcontext():
            night = read_scoring(path, codes=codes, **SETTLED_BY.get(name, {}))
        page_s, counts = COUNTS.get(name, (20, PAGES) if "_20s_" in name else (30, NIGHT))
        seconds = [n * night.epoch_s for n in night.counts().values()]
        assert seconds == [n * page_s for n in counts], name
        if name in ("unix_seconds.csv", "excel_serial.csv", "wonambi.xml", "alice.rml"):
            assert str(night.start) == "2024-01-15 22:30:00"


def test_real_nights_as_lists_raise_no_doubt(shared, read):
    paths = [*shared.glob("data/*/*-Hypnogram.edf"), *shared.glob("data/ucddb/*/*_stage.txt")]
    assert len(paths) >= 20
    for path in paths:
        labels = read_scoring(path, codes="ucddb").labels
        assert read("\n".join(labels)).labels == labels
