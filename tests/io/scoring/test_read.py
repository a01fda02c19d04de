"""What is particular to each format, the codes, and the limits."""

import json
import tracemalloc
from datetime import datetime

import edfio
import numpy as np
import pytest

from sleepjax.core.errors import InputError, SleepjaxWarning
from sleepjax.io import text
from sleepjax.io.scoring import read_scoring
from sleepjax.io.scoring.events import NoStagesError
from tests.io.scoring import formats
from tests.io.scoring.formats import START, edf_of


@pytest.mark.parametrize(
    ("codes", "labels"),
    [
        ("yasa", ["W", "N1", "N2", "REM"]),
        ("NSRR", ["W", "N1", "N2", "N3"]),
        ("ucddb", ["W", "REM", "N1", "N3"]),
        ("0=W, 1=rem, 2=N1, 4=unscored", ["W", "REM", "N1", "unscored"]),
        ({0: "N3", 1: 0, 2: "R", 4: -1}, ["N3", "W", "REM", "unscored"]),
    ],
)
def test_codes(read, codes, labels):
    assert read("0\n1\n2\n4", codes=codes).labels == labels


@pytest.mark.parametrize(
    ("codes", "cause"),
    [
        ("isruc", "line 4: the code 4 is not among"),
        ("yassa", "Did you mean 'yasa'"),
        ("0=W,0=N1", "two meanings"),
        ("0=W,1=light", "'light' is no stage"),
        ("0=W,1", "not a pair"),
    ],
)
def test_wrong_codes(read, codes, cause):
    with pytest.raises(InputError, match=cause):
        read("0\n1\n2\n4", codes=codes)


def test_codes_name_a_labs_own_words(read):
    assert read("W\nTief\nTief", codes="tief=N3").labels == ["W", "N3", "N3"]


def test_a_formats_own_codes_win(read):
    with pytest.warns(SleepjaxWarning, match="4 is N3, not REM"):
        assert read(formats.profusion([3, 4]), codes="yasa").labels == ["N3", "REM"]


def test_bids_levels_are_inherited_from_the_root(tmp_path):
    folder = tmp_path / "sub-1" / "eeg"
    folder.mkdir(parents=True)
    levels = {"staging": {"Levels": {"1": "Wake", "2": "REM", "7": "Artefact"}}}
    (tmp_path / "task-sleep_events.json").write_text(json.dumps(levels))
    path = folder / "sub-1_task-sleep_events.tsv"
    path.write_bytes(b"onset\tduration\tstaging\r\r\n0\t0\t1\r\r\n30\t0\t7\r\r\n60\t0\t2\r\r\n")
    assert read_scoring(path).labels == ["W", "unscored", "REM"]


def test_a_models_column_is_read_only_on_request(read):
    table = "onset\tduration\tstage_hum\tstage_ai\n0\t30\t4\t2\n30\t30\t8\t2"
    assert read(table).labels == ["REM", "unscored"]
    assert read(table, column="stage_ai").labels == ["N2", "N2"]


@pytest.mark.parametrize("name", ["night.edf", "hmc.txt", "sub-1_events.tsv"])
def test_lights_markers_are_kept_and_are_no_epochs(read, name):
    night = read(formats.FORMATS[name]([2, 2, 2]), name)
    assert night.labels == ["N2"] * 3
    assert 0 < night.lights_off_s < 60


@pytest.mark.parametrize("name", ["night.edf", "noxturnal.csv", "domino.txt"])
def test_the_start_time_is_kept(read, name):
    assert read(formats.FORMATS[name]([0, 1]), name).start == START


def test_mass_pages_keep_their_length_and_onset(read):
    pages = [(7.25 + 20 * i, 19.998, f"Sleep stage {x}") for i, x in enumerate("W?14R")]
    night = read(edf_of(pages), "01-02-0001 Base.edf")
    assert (night.epoch_s, night.offset_s) == (20, 7.25)
    assert night.labels == ["W", "unscored", "N1", "N3", "REM"]


def test_stages_inside_a_recording_that_starts_within_a_second(read):
    start = datetime(2020, 1, 24, 4, 5, 56, 394531)
    signal = edfio.EdfSignal(np.arange(90.0), 1, label="EEG")
    night = read(edf_of([(30, 60, "Sleep stage N2")], [signal], start), "night.edf")
    assert (night.labels, night.offset_s, night.start) == (["unscored", "N2", "N2"], 0, start)


def test_annotations_in_a_legacy_code_page(read):
    content = edf_of([(0, 30, "Xveil"), (30, 30, "N1")]).replace(b"Xveil", b"\xc9veil")
    assert read(content, "night.edf").labels == ["W", "N1"]


def test_a_workbook_is_searched_for_its_scoring(read):
    notes, scoring = [["Subject", 1], ["Age", 50]], [[1, "W", 95], [2, "n2", 96], [3, "U", 95]]
    assert read(formats.workbook_of(notes, scoring), "1.xlsx").labels == ["W", "N2", "unscored"]
    with pytest.raises(InputError, match="several sheets"):
        read(formats.workbook_of(scoring, scoring[:2]), "1.xlsx")


ENTITIES = "<!DOCTYPE x [<!ENTITY a {}>]><CMPStudyConfig>&a;</CMPStudyConfig>"
REFUSED = {
    "entity": (ENTITIES.format('"0"'), "entities"),
    "entity in utf-16": (ENTITIES.format('"0"').encode("utf-16"), "entities"),
    "external entity": (ENTITIES.format('SYSTEM "other.txt"'), "entities"),
    "deep xml": ("<a>" * 10_000, "32 levels"),
    "deep json": ("[" * 10_000, "32 levels"),
    "other xml": ("<html/>", "neither NSRR's nor Profusion's"),
    "late onset": (edf_of([(0, 30, "W"), (3e12, 30, "N1")]), "21 days"),
    "long duration": (formats.nsrr([0]).replace(b">30.0<", b">3e12<"), "21 days"),
    "long epochs": (formats.profusion([0, 1]).replace(b">30<", b">1e9<"), "21 days"),
    "cut edf": (formats.edf([0, 1, 2])[:-9], "cut short"),
    "wide": ("W," * 3000, "2,000 columns"),
    "gzip": (b"\x1f\x8b\x08", "Unpack it"),
    "binary": (bytes(range(256)), "binary data"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused_before_memory_is_taken(read, case):
    content, cause = REFUSED[case]
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2 * text.MAX_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "content",
    [
        edf_of([(1, 0, "Lights off")]),
        "onset\tduration\ttrial_type\n",
        "onset\tduration\ttrial_type\n1.5\t3\tArousal",
        "onset\tduration\tstage_ai\n0\t30\t2",
    ],
    ids=["edf", "header", "events", "model"],
)
def test_a_sound_file_without_scoring_has_its_own_error(read, content):
    with pytest.raises(NoStagesError):
        read(content)


def test_limits_of_size(read, tmp_path):
    with pytest.raises(InputError, match="500,000 lines"):
        read("W\n" * 500_001)
    with (tmp_path / "large.txt").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="32 MB"):
        read_scoring(tmp_path / "large.txt")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_scoring(tmp_path / "night.txt")
    with pytest.raises(InputError, match="is a folder"):
        read_scoring(tmp_path)
