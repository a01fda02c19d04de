"""What ``sleepjax prepare`` prints."""

import pytest
import tyro

from sleepjax.cli.prepare import prepare
from sleepjax.core import InputError
from sleepjax.data.store import Store
from tests.nights import noise, write_edf, write_text


def test_people_nights_stages_and_assumptions_are_printed(tmp_path, capsys):
    signals = {"C4": noise(120), "A1": noise(120, seed=1), "EOG": noise(120, seed=2)}
    for night in (1, 2):
        write_edf(tmp_path / f"in/Ida_night{night}.edf", signals)
        write_text(tmp_path / f"in/Ida_night{night}.txt", "0\n2\n2\n4\n")
    options = ["--channel", "C4-M1", "--channel", "EOG", "--sfreq", "10", "--codes", "yasa"]
    tyro.cli(prepare, args=[str(tmp_path / "in"), "--out", str(tmp_path / "out"), *options])
    out, err = capsys.readouterr()
    assert "1 person, 2 nights, 8 epochs of waveforms of C4-M1, EOG at 10 Hz" in out
    assert "8 scored: W 2  N1 0  N2 4  N3 0  REM 2  unscored 0" in out
    assert "2 nights: Derived C4-M1 as 'C4' minus 'A1'." in err


def test_the_cohorts_signal_gets_a_verdict_that_names_the_worst_nights(tmp_path, capsys):
    for name, flat in (("a", 0), ("b", 1), ("c", 4)):
        x = noise(300)
        x[: 300 * flat] = 0
        write_edf(tmp_path / f"in/{name}.edf", {"C4-M1": x})
    prepare(tmp_path / "in", out=tmp_path / "out", sfreq=10)
    cohort, count, *worst = capsys.readouterr().out.splitlines()[-4:]
    assert cohort.startswith("The signal is fair: 17% of it (2.5 min)")
    assert count.startswith("In 2 of 3 nights")
    assert [line.split(":")[0] for line in worst] == ["  c", "  b"]


def test_options_for_scoring_reach_the_files_and_are_remembered(tmp_path):
    write_edf(tmp_path / "a.edf")
    (tmp_path / "a.txt").write_bytes("stage,time\nЯвь,30\nN2,120\n".encode("koi8-r"))
    (tmp_path / "m.csv").write_bytes("recording,scoring,subject\na.edf,a.txt,Ян\n".encode("koi8-r"))
    args = [str(tmp_path / "m.csv"), "--out", str(tmp_path / "out"), "--sfreq", "10"]
    args += ["--codes", "Явь=W", "--times", "ends", "--encoding", "koi8-r"]
    tyro.cli(prepare, args=args)
    store = Store.open(tmp_path / "out")
    assert (store.subjects, store.y.tolist()) == (("Ян",), [0, 2, 2, 2])
    for change in (["--epoch-length", "20"], ["--times", "onsets"], ["--encoding", "cp1251"]):
        with pytest.raises(InputError, match=f"other options; {change[0][2:7]}"):
            tyro.cli(prepare, args=args + change)
