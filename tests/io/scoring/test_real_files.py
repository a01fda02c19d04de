"""Public files as their authors saved them."""

import csv
from itertools import groupby

import numpy as np
import pytest

from sleepjax.core.errors import InputError
from sleepjax.io.scoring import read_scoring

BOAS = "bids/ds005555/sub-1_task-Sleep_acq-{}_events.tsv"
EESM = "bids/ds004348/sub-001_ses-001_task-sleep_{}events.tsv"
COUNTS = {
    "sleep-edf/SC4001EC-Hypnogram.edf": (1997, 58, 250, 220, 125, 230),
    "sleep-edf/SC4092EC-Hypnogram.edf": (1079, 81, 512, 107, 265, 12 + 824),
    "sleep-edf/ST7011JP-Hypnogram.edf": (204, 101, 529, 136, 122),
    "sleep-edf/ST7041JO-Hypnogram.edf": (55, 66, 536, 132, 218),
    "profusion/learn-nsrr01.xml": (477, 109, 523, 17, 238),
    "nox/noxturnal_events_example_unicode.csv": (213, 66, 466, 364, 249, 139),
    BOAS.format("psg"): (200, 57, 398, 172, 87),
    EESM.format("acq-scoring_"): (71, 25, 422, 253, 155),
    "text/data_full_6hrs_100Hz_hypno_30s.txt": (43, 22, 318, 182, 155),
    "text/sub-02_hypno_30s.txt": (36, 9, 31, 22, 0),
    "dreem-dod/dodh/scorer_1/095d6e40-5f19-55b6-a0ec-6e0ad3793da0.json": (112, 525, 438, 98, 19),
}


def around_sleep(stages):
    asleep = np.flatnonzero(stages > 0)
    return stages[max(asleep[0] - 60, 0) : asleep[-1] + 61]


@pytest.mark.parametrize("name", COUNTS)
def test_counts(shared, name):
    night = read_scoring(shared / "formats" / name, codes="yasa" if "6hrs" in name else None)
    assert tuple(night.counts().values())[: len(COUNTS[name])] == COUNTS[name]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (BOAS.format("headband"), "no human scoring"),
        (EESM.format(""), "no sleep stages"),
        ("text/data_full_6hrs_100Hz_hypno_30s.txt", "bare integers"),
        ("sleep-edf/sleep-edf-20-annotations.csv", "several nights"),
        ("edf/short_psg.edf", "holds no sleep stages"),
    ],
)
def test_files_without_a_usable_scoring_say_why(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        read_scoring(shared / "formats" / name)


def test_scoring_that_starts_at_750_s(shared):
    stages = read_scoring(shared / "formats/sleep-edf/ST7041JO-Hypnogram.edf").stages
    assert np.flatnonzero(stages >= 0)[0] == 25


def test_a_cassette_night_trims_to_841_epochs(shared):
    night = read_scoring(shared / "formats/sleep-edf/SC4001EC-Hypnogram.edf")
    assert len(around_sleep(night.stages)) == 841


def test_sleep_edf_20_has_42308_epochs(shared, read):
    with (shared / "formats/sleep-edf/sleep-edf-20-annotations.csv").open() as file:
        header, *rows = csv.reader(file)
    counts = np.zeros(5, int)
    for _, night in groupby(rows, key=lambda row: row[0]):
        stages = read("\n".join(map(",".join, [header, *night]))).stages
        counts += np.bincount(around_sleep(stages[stages >= 0]), minlength=5)
    assert counts.tolist() == [8285, 2804, 17799, 5703, 7717]


def test_every_dreem_scorer_is_read_as_listed(shared):
    paths = sorted(shared.glob("formats/dreem-dod/*/*/*.json"))
    assert len(paths) == 10
    for path in paths:
        listed = [int(code) for code in path.read_text().strip("[] \n").split(",")]
        assert read_scoring(path).stages.tolist() == listed
