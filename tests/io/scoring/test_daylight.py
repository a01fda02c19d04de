"""Local times on the nights when clocks change, against the time-zone database."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pytest

from sleepjax.core.errors import SleepjaxWarning
from tests.io.scoring.formats import NAMES, lines, runs

STAGES = [0] * 7 + [1] * 2 + [2] * 5 + [3] * 9 + [4] * 3
CHANGES = {
    "Europe/Berlin back": datetime(2021, 10, 31, 1, tzinfo=UTC),
    "Europe/London forward": datetime(2023, 3, 26, 1, tzinfo=UTC),
    "America/New_York back": datetime(2022, 11, 6, 6, tzinfo=UTC),
    "America/New_York forward": datetime(2019, 3, 10, 7, tzinfo=UTC),
    "Australia/Sydney back": datetime(2024, 4, 6, 16, tzinfo=UTC),
}
EPOCHS = [(30 * i, 30, stage) for i, stage in enumerate(STAGES)]
TABLES = {
    "epochs": ("time,stage", "{a},{x}", EPOCHS),
    "epochs with ends": ("start,end,stage", "{a},{b},{x}", EPOCHS),
    "bouts": ("start,duration,stage", "{a},{s},{x}", list(runs(STAGES))),
    "domino": ("Start Time: 00:00:00\nRate: 30 s", "{a},000; {x}", EPOCHS),
}


def table(change, layout, form="%Y-%m-%d %H:%M:%S"):
    try:
        zone = ZoneInfo(change.split()[0])
    except ZoneInfoNotFoundError:
        pytest.skip("needs the time-zone database")

    def clock(seconds):
        return f"{(CHANGES[change] + timedelta(seconds=seconds - 330)).astimezone(zone):{form}}"

    header, row, spans = TABLES[layout]
    rows = (row.format(a=clock(t), b=clock(t + s), s=s, x=NAMES[x]) for t, s, x in spans)
    return lines(header, *rows)


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_undone_and_reported(read, change, layout):
    with pytest.warns(SleepjaxWarning, match="line .*daylight.saving"):
        assert read(table(change, layout)).stages.tolist() == STAGES


@pytest.mark.parametrize("zone", ["%z", " %Z"])
@pytest.mark.parametrize("change", CHANGES)
def test_zones_leave_no_doubt(read, change, zone):
    content = table(change, "epochs with ends", f"%Y-%m-%d %H:%M:%S{zone}")
    assert read(content).stages.tolist() == STAGES


def test_without_dates(read):
    with pytest.warns(SleepjaxWarning, match="gone back an hour"):
        assert read(table("Europe/Berlin back", "epochs", "%H:%M:%S")).stages.tolist() == STAGES
    with pytest.warns(SleepjaxWarning, match="was read as a gap"):
        assert len(read(table("Europe/London forward", "epochs", "%H:%M:%S"))) == len(STAGES) + 120


def test_a_bout_that_hides_a_change_is_reported(read):
    text = "time,stage\n2024-03-{0} 01:00:00,W\n2024-03-{0} 01:40:00,N2\n2024-03-{0} 03:10:00,R"
    with pytest.warns(SleepjaxWarning, match="daylight saving began or ended"):
        read(text.format(31))
    assert len(read(text.format(30))) == 261
