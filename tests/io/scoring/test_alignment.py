from datetime import datetime, timedelta

import numpy as np
import pytest

from sleepjax.core.errors import InputError, SleepjaxWarning
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.recording import Recording
from sleepjax.io.scoring import align
from tests.io.scoring import formats
from tests.io.scoring.formats import START


def recording(n_epochs, start=None):
    return Recording(data=np.zeros((30 * n_epochs, 1)), sfreq=1, ch_names=["EEG"], start=start)


@pytest.mark.parametrize("name", ["night.edf", "noxturnal.csv", "remlogic.txt", "domino.txt"])
def test_scoring_that_starts_later_is_placed_by_the_clock(read, name):
    night = read(formats.FORMATS[name]([0, 1, 2]), name)
    assert align(night, recording(5, START - timedelta(seconds=62))).tolist() == [-1, -1, 0, 1, 2]


def test_times_without_a_date_cross_midnight(read):
    night = read("Time,Stage\n00:00:30,N1\n00:01:00,N2")
    assert align(night, recording(4, datetime(2024, 5, 1, 23, 59, 30))).tolist() == [-1, -1, 1, 2]


def test_nsrr_onsets_count_from_the_recording(read):
    with pytest.warns(SleepjaxWarning, match="counted from the start of the recording"):
        stages = align(read(formats.nsrr([0, 1])), recording(2, START - timedelta(minutes=1)))
    assert stages.tolist() == [0, 1]


def test_a_shifted_date_is_reported(read):
    with pytest.warns(SleepjaxWarning, match="aligned by time of day"):
        stages = align(read(formats.noxturnal([0, 1])), recording(2, START - timedelta(days=400)))
    assert stages.tolist() == [0, 1]


def test_another_time_of_day_is_refused(read):
    with pytest.raises(InputError, match="do not overlap"):
        align(read(formats.noxturnal([0, 1])), recording(2, START - timedelta(hours=5)))


@pytest.mark.parametrize("seed", range(10))
def test_each_epoch_takes_the_stage_that_covers_most_of_it(seed):
    rng = np.random.default_rng(seed)
    page, offset = (20, 30)[seed % 2], int(rng.integers(0, 15))
    pages = rng.integers(-1, 5, 1800 // page)
    seconds = np.r_[[-1] * offset, np.repeat(pages, page)][:1800].reshape(60, 30)
    stages = align(Hypnogram(stages=pages, epoch_s=page, offset_s=offset), recording(60))
    for stage, epoch in zip(stages, seconds, strict=True):
        assert np.sum(epoch == stage) == np.bincount(epoch + 1).max()


@pytest.mark.parametrize(("n_scored", "expected"), [(2, [2, 2, -1, -1]), (7, [2, 2, 2, 2])])
def test_lengths_that_disagree_are_both_reported(n_scored, expected):
    with pytest.warns(SleepjaxWarning, match=f"has {n_scored} epochs .* has 4 "):
        assert align(Hypnogram(stages=np.full(n_scored, 2)), recording(4)).tolist() == expected


def test_unscored_pages_past_the_signal_are_no_fault():
    assert align(Hypnogram(stages=np.array([0, 1, -1, -1, -1])), recording(2)).tolist() == [0, 1]


def test_an_epoch_length_that_would_fit_is_named():
    with pytest.warns(SleepjaxWarning, match="--epoch-length 20"):
        align(Hypnogram(stages=np.full(60, 2)), recording(40))


def test_whole_hours_between_the_starts_point_to_time_zones():
    night = Hypnogram(stages=np.full(200, 2), start=START, timing="clock")
    with pytest.warns(SleepjaxWarning, match="1 h apart, as clocks in different time zones"):
        align(night, recording(200, START + timedelta(hours=1)))
