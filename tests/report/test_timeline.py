from datetime import datetime

import pytest

from sleepjax.report.timeline import clock, ticks

START = datetime(2024, 3, 1, 22, 47, 30)


def test_ticks_fall_on_round_clock_times_across_midnight():
    assert list(ticks(960, START).items())[:3] == [(25, "23:00"), (145, "00:00"), (265, "01:00")]


def test_time_from_the_start_does_not_wrap():
    assert clock(25 * 3600 + 30, None) == "25:00:30"


@pytest.mark.parametrize("start", [None, START])
@pytest.mark.parametrize("n_epochs", [1, 2, 7, 60, 1320, 2880, 20_000, 100_000])
def test_every_length_has_a_few_ticks_inside_the_night(n_epochs, start):
    places = list(ticks(n_epochs, start))
    assert 2 <= len(places) <= 12
    assert 0 <= places[0] < places[-1] <= n_epochs
