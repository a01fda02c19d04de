"""Staging a night of which a part is ruined."""

import json

import numpy as np
import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.data.simulate import simulate_night
from tests.nights import write_edf

EEG = simulate_night(n_epochs=100)[0].data[:, 0]
OFF = (np.arange(100) >= 40) & (np.arange(100) < 55)
UNPLUGGED = np.where(OFF.repeat(3000), np.random.default_rng(0).normal(size=len(EEG)), EEG)


@pytest.fixture(scope="module")
def stager():
    return sj.Stager.load("default")


def test_an_unplugged_lead_gets_no_stage_and_the_night_says_so(stager):
    clean, found = (stager.adapt(x, 100).predict(x, 100) for x in (EEG, UNPLUGGED))
    assert (found.hypnogram.stages < 0).tolist() == OFF.tolist()
    assert np.mean((found.hypnogram.stages == clean.hypnogram.stages)[~OFF]) >= 0.95
    assert found.statistics()["missing_min"] == 7.5
    assert "15% of it (7.5 min) cannot be read, because of a disconnected lead" in found.report()
    assert 'aria-label="Signal: disconnected"' in found.report()


def test_the_good_channel_is_used_epoch_by_epoch(stager):
    both = sj.Recording(data=np.c_[UNPLUGGED, EEG], sfreq=100, ch_names=("C4", "C3"))
    together, good = stager.predict(both), stager.predict(both, "C3")
    assert not together.flags.any()
    np.testing.assert_allclose(together.probabilities[OFF], good.probabilities[OFF], atol=1e-5)


def test_the_command_takes_what_a_scoring_leaves_open(tmp_path, capsys):
    path = write_edf(tmp_path / "night.edf", {"C4-M1": EEG[:18_000]}, sfreq=100)
    ends, pages = tmp_path / "ends.csv", tmp_path / "pages.txt"
    ends.write_bytes("time,stage\n60,Бодр\n180,N2\n".encode("cp1251"))
    pages.write_text("W\nN2\nN2\n")
    as_ends = [ends, "--times", "ends", "--encoding", "cp1251", "--codes", "Бодр=W"]
    for words in (as_ends, [pages, "--epoch-length", 60]):
        words = ["stage", path, "--out", tmp_path, "--overwrite", "--json", "--scoring", *words]
        assert main([*map(str, words)]) == 0
        (night,) = json.loads(capsys.readouterr().out)
        assert np.sum(night["agreement"]["confusion"], 1).tolist() == [2, 0, 4, 0, 0]
        assert night["quality"]["grade"] == "good"
    assert main(["stage", str(path), "--out", str(tmp_path / "new"), "--times", "ends"]) == 2
