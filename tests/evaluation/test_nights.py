"""Lights off and on, and recordings of several days."""

from datetime import datetime, time

import numpy as np
import pytest

from sleepjax.core import Hypnogram, InputError, Recording
from sleepjax.evaluation.nights import split_nights
from sleepjax.stager.result import StagedNight

HOUR = 120


def staged(hours, sleeps, start=datetime(2024, 3, 1, 22)):
    """A recording that is awake but for ``sleeps``, which are in hours from its start."""
    stages = np.zeros(round(hours * HOUR), int)
    for begin, end in sleeps:
        stages[round(begin * HOUR) : round(end * HOUR)] = 2
    return StagedNight(
        logits=9 * np.eye(5)[stages],
        start=start,
        recording=Recording(data=np.zeros((1, 1)), sfreq=1, ch_names=["C3"], name="a.edf"),
        scoring=Hypnogram(stages=np.roll(stages, 20)),
    )


NIGHT = staged(10, [(1, 8)])


@pytest.mark.parametrize(
    ("off", "on", "in_bed", "latency", "asleep"),
    [
        (None, None, 600, 60, 420),
        ("22:45", "06:30", 465, 15, 420),
        ("10:45 pm", "6:30 AM", 465, 15, 420),
        (time(22, 45), "30600", 465, 15, 420),
        (2700, "06:30:00", 465, 15, 420),
        (np.int64(2700), None, 555, 15, 420),
        (None, "06:30", 510, 60, 420),
        ("21:50", "08:10", 600, 60, 420),
        ("21:50", None, 600, 60, 420),
        ("00:30", "05:00", 270, 0, 270),
    ],
)
def test_statistics_count_only_the_time_between_the_lights(off, on, in_bed, latency, asleep):
    found = NIGHT.with_lights(off, on).statistics()
    assert (found["time_in_bed_min"], found["sleep_latency_min"]) == (in_bed, latency)
    assert found["total_sleep_time_min"] == asleep


def test_the_scoring_and_the_exports_get_the_same_lights():
    night = NIGHT.with_lights("22:45", "06:30")
    assert night.statistics("scoring")["sleep_latency_min"] == 25
    assert (night.hypnogram.lights_off_s, night.hypnogram.lights_on_s) == (2700, 30_600)


def test_lights_that_cut_off_much_sleep_are_warned_of_until_they_are_put_right():
    swapped = NIGHT.with_lights("06:30", "22:45")
    assert "420 min of sleep lie outside" in swapped.warnings[0]
    assert not swapped.with_lights("22:45", "06:30").warnings


@pytest.mark.parametrize(
    ("off", "on"),
    [("late", None), ("22.45", None), ("25:00", None), (-1, None), (None, np.nan), (True, None)],
)
def test_what_is_no_time_is_refused(off, on):
    with pytest.raises(InputError, match=r"a\.edf: Lights o.* such as 22:45"):
        NIGHT.with_lights(off, on)


@pytest.mark.parametrize(("off", "on"), [(900, 600), (40_000, None), ("12:00", "14:00")])
def test_lights_that_leave_no_epoch_are_refused(off, on):
    with pytest.raises(InputError, match="no epoch lies between"):
        NIGHT.with_lights(off, on)


@pytest.mark.parametrize("start", [None, datetime(1985, 1, 1)])
def test_a_clock_time_needs_a_clock(start):
    with pytest.raises(InputError, match="no start time"):
        staged(10, [], start).with_lights("22:45")


def test_clock_times_hold_for_each_night_and_the_nights_are_summed():
    days = staged(58, [(1, 8), (25.5, 31.5), (50, 55)]).with_lights("22:30", "06:30")
    keys = "time_in_bed_min", "total_sleep_time_min", "sleep_latency_min"
    assert [[night[key] for key in keys] for night in days.nightly_statistics()] == [
        [480, 420, 30],
        [480, 360, 60],
        [480, 300, 90],
    ]
    total = days.statistics()
    assert [total[key] for key in keys] == [1440, 1080, 60]
    assert (total["sleep_efficiency_pct"], total["n2_pct"], total["n_awakenings"]) == (75, 100, 0)
    assert total["transitions"]["W"]["N2"] == 3


@pytest.mark.parametrize(
    ("hours", "sleeps", "stops"),
    [
        (24, [(1, 8)], [24]),
        (25, [(1, 8), (17, 18)], [25]),
        (34, [(1, 8), (25, 32)], [14, 34]),
        (64, [(1, 8), (25, 32), (49, 56)], [14, 38, 64]),
    ],
)
def test_days_are_divided_at_noon_and_scraps_are_no_nights(hours, sleeps, stops):
    assert [night.stop / HOUR for night in split_nights(staged(hours, sleeps).hypnogram)] == stops


@pytest.mark.parametrize("start", [None, datetime(2024, 3, 1, 22)])
def test_sleep_by_day_is_not_cut_in_two(start):
    nights = staged(72, [(10, 18), (34, 41), (58, 64)], start).nightly_statistics()
    assert [night["total_sleep_time_min"] for night in nights] == [480, 420, 360]
