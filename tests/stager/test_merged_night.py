"""A night in merged stages: its statistics, exports, page and place in a study."""

import json

import edfio
import numpy as np
import pandas as pd
import pytest

from sleepjax import Hypnogram, Recording, StagedNight, read_scoring
from sleepjax.report.study import study_report
from sleepjax.stager.summary import pooled_agreement, summarize, write_summary

STAGES = np.array([0, 0, 1, 2, 2, 3, 3, 3, 0, 2, 4, 4, 0])
SHARED = {"total_sleep_time_min": 4.5, "sleep_latency_min": 1, "wake_after_sleep_onset_min": 1}
SHARED |= {"sleep_efficiency_pct": 900 / 13, "n_awakenings": 1, "n1_min": None, "n2_pct": None}
OWN = {
    4: {"light_min": 2, "deep_min": 1.5, "deep_pct": 100 / 3, "rem_latency_min": 4},
    3: {"nrem_min": 3.5, "nrem_pct": 700 / 9, "rem_min": 1, "rem_latency_min": 4},
    2: {"rem_min": None, "rem_latency_min": None, "n_transitions": 4},
}


def night_of(stages):
    data = np.random.default_rng(0).normal(0, 20, (len(stages) * 300, 1))
    return StagedNight(
        logits=9 * np.eye(5)[stages],
        recording=Recording(data=data, sfreq=10, ch_names=("EEG",)),
        scoring=Hypnogram(stages=np.roll(stages, 1)),
        details={"Model": "none", "Adaptation": "none"},
    )


NIGHT = night_of(STAGES)


@pytest.mark.parametrize("classes", OWN)
def test_the_statistics_that_keep_their_meaning_stay_and_the_rest_are_none(classes):
    found, expected = NIGHT.merge_stages(classes).statistics(), SHARED | OWN[classes]
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert "light_min" not in NIGHT.statistics()


def test_the_times_of_several_nights_are_summed():
    days = night_of(np.tile(np.r_[STAGES, np.zeros(2880 - len(STAGES), int)], 2)).merge_stages(4)
    found = days.statistics()
    assert len(days.nightly_statistics()) > 1
    assert (found["light_min"], found["deep_pct"]) == pytest.approx((4, 100 / 3))


@pytest.mark.parametrize(
    ("classes", "yasa"), [(4, [0, 2, 2, 3, 4]), (3, [0, 2, 2, 2, 4]), (2, [0, 1, 1, 1, 1])]
)
def test_every_export_has_the_merged_classes(classes, yasa, tmp_path):
    night = NIGHT.merge_stages(classes)
    labels = night.hypnogram.labels
    for ending in ("csv", "tsv", "txt", "edf"):
        night.save(tmp_path / f"night.{ending}")
    assert np.loadtxt(tmp_path / "night.txt").tolist() == np.take(yasa, STAGES).tolist()
    assert pd.read_csv(tmp_path / "night.csv")["stage"].tolist() == labels
    assert pd.read_table(tmp_path / "night.tsv")["trial_type"].tolist() == labels
    levels = json.loads((tmp_path / "night.json").read_text())["trial_type"]["Levels"]
    assert all(levels[name] != name for name in night.class_names)
    texts = [note.text for note in edfio.read_edf(tmp_path / "night.edf").annotations]
    assert texts == [f"Sleep stage {'R' if name == 'REM' else name}" for name in labels]
    for ending in ("csv", "tsv", "edf"):
        assert read_scoring(tmp_path / f"night.{ending}", classes=classes).labels == labels
    assert list(night.to_annotations().description) == labels


def test_the_page_shows_only_the_nights_own_classes():
    four, two = (NIGHT.merge_stages(classes).report(signal=False) for classes in (4, 2))
    assert "Time in light sleep" in four and "REM latency" in four and "Time in N2" not in four
    assert "hypnogram --classes 4" in four
    assert "REM latency" not in two and '"keys":"123r5"' in two
    assert four.index(">REM</span>") < four.index(">Light</span>") < four.index(">Deep</span>")


def test_a_study_has_columns_and_plots_for_the_merged_classes(tmp_path):
    staged = {**summarize(NIGHT.merge_stages(4), ()), "recording": "a", "files": ["a.csv"]}
    nights = [{"recording": "b", "error": "damaged"}, staged]
    write_summary(tmp_path / "summary.csv", nights)
    failed, row = pd.read_csv(tmp_path / "summary.csv").to_dict("records")
    assert (failed["error"], row["light_min"], row["rem_min"]) == ("damaged", 2, 1)
    page = study_report(nights, pooled_agreement(nights), name="study")
    assert "Share of sleep in Deep" in page and "Time in light sleep" in page and "N3" not in page


def test_a_notebook_shows_the_statistics_the_agreement_and_the_figure():
    page = NIGHT.merge_stages(2)._repr_html_()
    assert "<td>Model</td><td>4.5</td>" in page and "<td>Scoring</td>" in page
    assert f"Accuracy {9 / 13:.3f}" in page and "data:image/png" in page and "REM" not in page[:900]
