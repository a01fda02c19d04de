import csv
from datetime import datetime

import edfio
import mne
import numpy as np
import pytest

from sleepjax.core.errors import InputError
from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import Flag
from sleepjax.io import exports
from sleepjax.io.scoring import read_scoring

LABELS = ["W", "N1", "unscored", "N2", "N3", "REM"]
NIGHT = Hypnodensity(
    logits=np.log(1 + 5 * np.eye(5))[[0, 1, 1, 2, 3, 4]],
    flags=np.array([0, Flag.CLIPPED, Flag.FLAT | Flag.MISSING, 0, 0, 0]),
    start=datetime(2024, 1, 31, 22, 30, 5, 250000),
)


@pytest.mark.parametrize("kind", exports.EXPORTS)
def test_each_export_is_read_back(tmp_path, kind):
    suffix, write = exports.EXPORTS[kind]
    write(tmp_path / f"night{suffix}", NIGHT)
    night = read_scoring(tmp_path / f"night{suffix}", codes="yasa" if kind == "yasa" else None)
    assert (night.labels, night.offset_s) == (LABELS, 0)
    assert night.start == (NIGHT.start if kind == "edf" else None)
    with pytest.raises(InputError, match="cannot be written"):
        write(tmp_path / "absent" / f"night{suffix}", NIGHT)


def test_csv(tmp_path):
    exports.write_csv(tmp_path / "night.csv", NIGHT)
    assert (tmp_path / "night.csv").read_text().splitlines()[:4] == [
        "onset,duration,stage,p_W,p_N1,p_N2,p_N3,p_REM,confidence,flag",
        "0,30,W,0.600000,0.100000,0.100000,0.100000,0.100000,0.600000,",
        "30,30,N1,0.100000,0.600000,0.100000,0.100000,0.100000,0.600000,clipped",
        "60,30,unscored,0.200000,0.200000,0.200000,0.200000,0.200000,0.200000,flat missing",
    ]


def test_mne_reads_the_edf_annotations(tmp_path):
    exports.write_edf_annotations(tmp_path / "night.edf", NIGHT)
    annotations = mne.read_annotations(tmp_path / "night.edf")
    assert [text.removeprefix("Sleep stage ") for text in annotations.description] == [
        *("W", "N1", "?", "N2", "N3", "R")
    ]
    np.testing.assert_allclose(annotations.onset, 30 * np.arange(6), atol=1e-6)


@pytest.mark.parametrize("n_epochs", [1, 2880, 9000])
def test_a_long_night_is_written_in_records_of_the_standards_size(tmp_path, n_epochs):
    stages, path = np.random.default_rng(0).integers(0, 5, n_epochs), tmp_path / "night.edf"
    exports.write_edf_annotations(path, Hypnogram(stages=stages, start=NIGHT.start))
    raw = path.read_bytes()
    n_records, size = int(raw[236:244]), 2 * int(raw[472:480])
    assert size <= 61_440
    assert len(raw) == 512 + n_records * size
    assert all(raw[at:].startswith(b"+0.25\x14\x14\0") for at in range(512, len(raw), size))
    texts = [f"Sleep stage {('W', 'N1', 'N2', 'N3', 'R')[stage]}" for stage in stages]
    assert [note.text for note in edfio.read_edf(path).annotations] == texts
    annotations = mne.read_annotations(path)
    assert list(annotations.description) == texts
    np.testing.assert_allclose(annotations.onset, 30 * np.arange(n_epochs), atol=1e-6)


def test_stages_are_read_from_an_edf_with_an_odd_version_field(tmp_path):
    stages = [0, 1, 2, 2, 3, 4]
    names = "W", "N1", "N2", "N3", "REM"
    annotations = [edfio.EdfAnnotation(30 * i, 30, names[s]) for i, s in enumerate(stages)]
    content = edfio.Edf([], annotations=annotations).to_bytes()
    (tmp_path / "odd.edf").write_bytes(b"0\xa0" + content[2:])
    assert read_scoring(tmp_path / "odd.edf").stages.tolist() == stages


def test_mne_annotations():
    annotations = exports.to_annotations(NIGHT)
    assert list(annotations.description) == LABELS
    assert annotations.onset.tolist() == [0, 30, 60, 90, 120, 150]
    assert set(annotations.duration) == {30}


def test_yasa_integers_are_on_30_s_epochs(tmp_path):
    pages = Hypnogram(stages=np.array([0, 4, 4, -1, -1, 2]), epoch_s=20)
    exports.write_yasa(tmp_path / "night.txt", pages)
    assert np.loadtxt(tmp_path / "night.txt").tolist() == [0, 4, -2, 2]


def test_other_classes(tmp_path):
    night = Hypnodensity(logits=np.eye(3)[::-1], class_names=("W", "light", "deep"))
    exports.write_csv(tmp_path / "night.csv", night)
    assert read_scoring(tmp_path / "night.csv").labels == ["deep", "light", "W"]
    with pytest.raises(InputError, match="YASA has no codes"):
        exports.write_yasa(tmp_path / "night.txt", night)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "＝1"])
@pytest.mark.parametrize(("kind", "mark"), [("csv", ","), ("bids", "\t")])
def test_text_never_becomes_a_formula(tmp_path, text, kind, mark):
    path = tmp_path / "night.tsv"
    exports.EXPORTS[kind].write(path, Hypnodensity(logits=np.eye(2), class_names=(text, "W")))
    with path.open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file, delimiter=mark))[1][2] == f"'{text}"


def test_numbers_and_plain_text_are_left_alone():
    assert [exports.csv_text(x) for x in (-1.5, "-2", "C4-M1")] == ["-1.5", "-2", "C4-M1"]
