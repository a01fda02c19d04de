"""Whatever stands for a scoring or a recording gives the same result in every call."""

from datetime import datetime, timedelta

import mne
import numpy as np
import pandas as pd
import pytest

from sleepjax import Flag, Hypnodensity, Hypnogram, InputError, Recording, evaluation, report
from sleepjax.io.exports import to_annotations
from tests.nights import noise, write_edf

Y = np.array([0, 0, 1, 2, 3, 3, -1, 4, 4, 2, 1, 0])
NAMES = Hypnogram(stages=Y).labels
NIGHT = Hypnodensity(logits=np.random.default_rng(0).normal(size=(12, 5)) + 2 * np.eye(5)[Y])
ONSETS = 30 * np.arange(12)
P = NIGHT.probabilities
SCORINGS = {
    "list": Y.tolist(),
    "NaN for unscored": np.where(Y < 0, np.nan, Y),
    "names": NAMES,
    "Series": pd.Series(NAMES),
    "DataFrame": pd.DataFrame({"onset": ONSETS, "duration": 30, "stage": NAMES}),
    "annotations": mne.Annotations(ONSETS, 30, NAMES),
    "short pages": Hypnogram(stages=np.repeat(Y, 3), epoch_s=10),
    "file": None,
}


def results(y):
    return [
        evaluation.agreement(y, NIGHT),
        evaluation.agreement(y, P.argmax(-1), classes=3),
        evaluation.confusion_matrix(y, NIGHT, 5),
        evaluation.brier_score(P, y),
        evaluation.fit_temperature(NIGHT.logits, y),
        evaluation.review_gain(P, y),
        evaluation.same_stage_partners(y),
        evaluation.sleep_statistics(y)["total_sleep_time_min"],
        evaluation.soft_consensus([y, P.argmax(-1)]),
        report.night_report(NIGHT, name="a", scoring=y).split('"scoring":')[1].split("]")[0],
        sorted(set(to_annotations(y).description)),
    ]


@pytest.mark.parametrize("kind", SCORINGS)
def test_any_scoring_gives_what_a_hypnogram_does(kind, tmp_path):
    SCORINGS["DataFrame"].to_csv(file := tmp_path / "night.csv", index=False)
    found = results(file if kind == "file" else SCORINGS[kind])
    np.testing.assert_equal(found, results(Hypnogram(stages=Y)))
    assert found[0]["accuracy"] == np.mean((P.argmax(-1) == Y)[Y >= 0])


def test_any_recording_is_drawn_and_measured(tmp_path):
    x = noise(360)
    raw = mne.io.RawArray(x[None] / 1e6, mne.create_info(["C4-M1"], 10, "eeg"), verbose=False)
    file = write_edf(tmp_path / "night.edf", {"C4-M1": x})
    expected = evaluation.slow_wave_power(x.reshape(12, -1), 10)
    for recording in (file, raw, (x, 10), Recording(data=x[:, None], sfreq=10, ch_names=["C4"])):
        np.testing.assert_allclose(evaluation.slow_wave_power(recording), expected, rtol=1e-3)
    assert len(report.plot_night(NIGHT, recording=raw, scoring=NAMES).axes) == 5
    assert "Spectrogram of C4-M1" in report.night_report(NIGHT, name="a", recording=file)


def test_a_scoring_that_starts_later_is_aligned_by_its_clock():
    start = datetime(2021, 3, 4, 23)
    night = Hypnodensity(logits=np.eye(5)[Y], start=start)
    late = Hypnogram(stages=Y[2:], start=start + timedelta(seconds=60))
    found = evaluation.agreement(late, night)
    assert (found["accuracy"], found["n_epochs"]) == (1, 9)


def test_epochs_that_got_no_stage_are_left_out_and_counted():
    night = Hypnodensity(logits=np.eye(5)[Y], flags=np.r_[Flag.FLAT, np.zeros(11)])
    found = evaluation.agreement(Y, night)
    assert (found["n_epochs"], found["n_left_out"]) == (10, 1)


def test_beside_merged_stages_a_scoring_is_merged_unless_its_numbers_could_mean_either():
    merged = NIGHT.merge_stages(4)
    by_hand = np.array([0, 1, 1, 2, 3, -1])[Y]
    expected = evaluation.agreement(by_hand, merged, None, merged.class_names)
    assert evaluation.agreement(Y, merged) == evaluation.agreement(NAMES, merged) == expected
    assert evaluation.agreement(Hypnogram(stages=Y).merge_stages(4), NIGHT) == expected
    with pytest.raises(InputError, match="could be the five stages, or the classes W, Light"):
        report.plot_night(merged, scoring=by_hand)


def test_slow_waves_are_set_against_deep_sleep_and_never_against_rem():
    logits, power = NIGHT.merge_stages(4).logits, np.exp(NIGHT.logits[:, 3])
    assert evaluation.slow_wave_correlation(logits, power)["pre_softmax"] == pytest.approx(1)
    with pytest.raises(InputError, match="Give stage="):
        evaluation.slow_wave_correlation(logits[:, :3], power)
