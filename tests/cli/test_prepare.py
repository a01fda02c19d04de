"""What ``sleepjax prepare`` prints."""

import tyro

from sleepjax.cli.prepare import prepare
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
