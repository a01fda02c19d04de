"""``sleepjax stage``, as a user runs it."""

import csv
import json
from pathlib import Path

import jax
import numpy as np
import pytest

from sleepjax.cli import main
from sleepjax.data.simulate import simulate_night
from sleepjax.stager.outputs import distinct_stems
from tests.nights import write_edf, write_text
from tests.support import finish, start

RECORDING, _ = simulate_night(n_epochs=12)


def night(path, n_epochs=12, label="C4-M1"):
    x = RECORDING.data[: round(n_epochs * 30 * RECORDING.sfreq), 0]
    return write_edf(path, {label: x}, sfreq=RECORDING.sfreq)


def stage(*words):
    return main(["stage", *map(str, words)])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_one_command_writes_a_table_and_a_report_with_light_imports(tmp_path):
    script = (
        "import sys; from sleepjax.cli import main; status = main(sys.argv[1:]); "
        "heavy = {'orbax', 'grain', 'matplotlib', 'mne', 'scipy.signal'} & set(sys.modules); "
        "sys.exit(status or ', '.join(heavy) or 0)"
    )
    path = night(tmp_path / "a.b.edf", label="EEG <b>")
    finish(start("-c", script, "stage", path, "--out", tmp_path / "out"))
    table, page = rows(tmp_path / "out/a.b.csv"), (tmp_path / "out/a.b.html").read_text("utf-8")
    assert ",".join(table[0]) == "onset,duration,stage,p_W,p_N1,p_N2,p_N3,p_REM,confidence,flag"
    assert [row["onset"] for row in table] == [str(30 * i) for i in range(12)]
    assert "EEG &lt;b&gt;" in page


def test_a_bad_file_stops_no_other_and_equal_names_stay_apart(tmp_path, capsys):
    files = [night(tmp_path / "ann/n.edf", 3), write_text(tmp_path / "bad.edf", "not EDF")]
    assert stage(*files, night(tmp_path / "bob/n.edf", 5), "--out", tmp_path / "out") == 2
    assert {p.name: len(rows(p)) for p in tmp_path.glob("out/*.csv")} == {
        "ann_n.csv": 3,
        "bob_n.csv": 5,
        "summary.csv": 3,
    }
    errors = capsys.readouterr().err
    assert "bad.edf" in errors
    assert "Staged 2 of 3" in errors


def test_nights_of_other_lengths_compile_nothing_more(tmp_path, caplog):
    assert stage(night(tmp_path / "first.edf", 2), "--out", tmp_path) == 0
    with jax.log_compiles():
        assert (
            stage(night(tmp_path / "a.edf", 1), night(tmp_path / "b.edf"), "--out", tmp_path) == 0
        )
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1)
        assert "Compiling" in caplog.text


def test_results_are_replaced_only_when_asked_and_inputs_never(tmp_path, capsys):
    path, old = night(tmp_path / "n.edf", 2), write_text(tmp_path / "n.csv", "W\nN2\n")
    assert stage(path, "--out", tmp_path) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert stage(path, "--out", tmp_path, "--overwrite", "--scoring", old) == 2
    assert old.read_text() == "W\nN2\n"
    assert stage(path, "--out", tmp_path, "--overwrite") == 0
    assert len(rows(old)) == 2


def test_scoring_exports_and_json(tmp_path, capsys):
    path, scoring = night(tmp_path / "n.edf"), write_text(tmp_path / "s.txt", "0\n3\n" * 6)
    exports = ["--export", "edf", "--export", "bids", "--export", "yasa"]
    options = ["--scoring", scoring, "--out", tmp_path / "out", "--json"]
    assert stage(path, *options) == 2
    assert "--codes" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert stage(path, *options, *exports, "--codes", "ucddb") == 0
    (summary,) = json.loads(capsys.readouterr().out)
    stages = np.loadtxt(tmp_path / "out/n_yasa.txt")
    assert summary["agreement"]["accuracy"] == pytest.approx(np.mean(stages == [0, 2] * 6))
    assert summary["adaptation"].startswith("auto")
    assert len(list((tmp_path / "out").iterdir())) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--channel", "Pz"], "C4-M1"),
        (["--unit", "feet"], "Unknown unit"),
        (["--adapt", "autp"], "Did you mean 'auto'"),
        (["--model", "nowhere"], "nowhere"),
        (["--codes", "yasa"], "--scoring"),
        (["--scoring", "a", "--scoring", "b"], "one for each"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(tmp_path, capsys, options, message):
    assert stage(night(tmp_path / "n.edf", 1), "--out", tmp_path / "out", *options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("paths", "stems"),
    [
        ("/a/x/n.edf /b/x/n.edf /b/y/n.edf", "a_x_n b_x_n y_n"),
        ("/a/n.edf /a/n.bdf", "n_edf n_bdf"),
        ("/a/N.edf /b/n.edf", "a_N b_n"),
        ("/a/n.edf /b/n.edf /c/a_n.edf", "a_n b_n c_a_n"),
        ("/N.edf /n.edf", "N_edf_1 n_edf_2"),
    ],
)
def test_stems_are_told_apart(paths, stems):
    assert distinct_stems([Path(path) for path in paths.split()]) == stems.split()
