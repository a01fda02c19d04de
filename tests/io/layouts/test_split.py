"""A night that lies in several files under one scoring."""

from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest

from sleepjax.core import InputError, SleepjaxWarning
from sleepjax.data.prepare import prepare
from sleepjax.io.layouts import find_nights
from tests.nights import noise, write_text

X = noise(300)
STAGES = [0, 1, 2, 3, 4, 4, 2, 3, 1, 0]
START = datetime(2021, 3, 4, 23, 58)


def part(path, first_s, last_s, *, at_s=None, unit=("uV", 1), label="C4-M1", dated=True):
    start = START + timedelta(seconds=first_s if at_s is None else at_s)
    x = X[10 * first_s : 10 * last_s] / unit[1]
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(
        [edfio.EdfSignal(x, 10, label=label, physical_dimension=unit[0])],
        recording=edfio.Recording(startdate=start.date() if dated else None),
        starttime=start.time(),
    ).write(path)


def stored(folder, scoring="ida.txt", stages=STAGES):
    names = ("W", "N1", "N2", "N3", "R")
    write_text(folder / "in" / scoring, "".join(f"{names[stage]}\n" for stage in stages))
    return prepare(folder / "in", folder / "out", preprocess="none")


@pytest.mark.parametrize(
    ("names", "dated"),
    [
        (("ida_part1", "ida_part2", "ida_part10"), False),
        (("ida", "ida (2)", "ida (3)"), True),
        (("ida_235800", "ida_235940", "ida_000125"), True),
        (("Ida-a", "Ida-b", "Ida-c"), True),
    ],
)
def test_the_files_of_a_folder_are_joined_across_midnight(tmp_path, names, dated):
    for name, span, unit in zip(
        names, ((0, 100), (100, 205), (205, 300)), (("uV", 1), ("mV", 1e3), ("uV", 1)), strict=True
    ):
        part(tmp_path / f"in/{name}.edf", *span, unit=unit, dated=dated)
    store = stored(tmp_path)
    assert (store.subjects, len(store.nights), store.y.tolist()) == (("ida",), 1, STAGES)
    np.testing.assert_allclose(store.x.ravel(), X, atol=0.01)


def test_a_pause_keeps_its_place_under_a_scoring_that_counts_it(tmp_path):
    part(tmp_path / "in/z.edf", 0, 90)
    part(tmp_path / "in/a.edf", 150, 300)
    write_text(tmp_path / "in/manifest.csv", "recording,scoring\na.edf,ida.txt\nz.edf,ida.txt\n")
    store, rows = stored(tmp_path), [0, 1, 2, 5, 6, 7, 8, 9]
    assert (store.epoch_index.tolist(), store.y.tolist()) == (rows, [STAGES[i] for i in rows])
    np.testing.assert_allclose(store.x[..., 0], X.reshape(10, -1)[rows], atol=0.01)


@pytest.mark.parametrize(("at_s", "message"), [(400, "taken to skip"), (0, "no start time")])
def test_parts_that_the_clock_does_not_place_follow_each_other(tmp_path, at_s, message):
    part(tmp_path / "in/ida_part1.edf", 0, 90)
    part(tmp_path / "in/ida_part2.edf", 90, 300, at_s=at_s)
    with pytest.warns(SleepjaxWarning, match=message):
        store = stored(tmp_path)
    assert store.y.tolist() == STAGES
    np.testing.assert_allclose(store.x.ravel(), X, atol=0.01)


def test_a_part_without_the_channel_is_named(tmp_path):
    part(tmp_path / "in/ida_1.edf", 0, 90)
    part(tmp_path / "in/ida_2.edf", 90, 300, label="O1-M2")
    with pytest.raises(InputError, match=r"ida_2\.edf goes on from ida_1\.edf, but lacks"):
        stored(tmp_path)


@pytest.mark.parametrize(("at_s", "person"), [(0, "p1"), (86_400, "p1"), (150, "p2")])
def test_other_recordings_that_share_a_scoring_are_doubted(tmp_path, at_s, person):
    part(tmp_path / "a.edf", 0, 150)
    part(tmp_path / "b.edf", 150, 300, at_s=at_s)
    text = f"recording,scoring,subject\na.edf,s.txt,p1\nb.edf,s.txt,{person}\n"
    with pytest.warns(SleepjaxWarning, match=r"s\.txt scores a\.edf, b\.edf"):
        assert len(find_nights(write_text(tmp_path / "m.csv", text))[1]) == 2
    part(tmp_path / "b.edf", 0, 150, label="AF7")  # a headband that was worn with it
    assert len(find_nights(tmp_path / "m.csv")[1]) == 2


def test_two_nights_do_not_take_the_scoring_that_is_named_for_neither(tmp_path):
    part(tmp_path / "ida_1.edf", 0, 150)
    part(tmp_path / "ida_2.edf", 0, 150, at_s=86_400)
    write_text(tmp_path / "ida.txt", "W\n")
    assert [night.scoring_files for night in find_nights(tmp_path)[1]] == [(), ()]
