import json
import re

import pytest

from sleepjax.cli.hypnogram import hypnogram


@pytest.fixture
def nap(tmp_path):
    (tmp_path / "nap.txt").write_text("0\n0\n1\n2\n-2\n")
    return tmp_path / "nap.txt"


def test_json(nap, capsys):
    hypnogram(nap, codes="yasa", json=True)
    result = json.loads(capsys.readouterr().out)
    assert result["counts"] == {"W": 2, "N1": 1, "N2": 1, "N3": 0, "REM": 0, "unscored": 1}
    assert result["statistics"]["sleep_efficiency_pct"] == 50
    assert result["statistics"].keys() == result["definitions"].keys()


def test_text_gives_each_figure_with_its_definition(nap, capsys):
    hypnogram(nap, codes="yasa")
    printed = capsys.readouterr().out
    assert re.search(r"Sleep latency +1\.0 min +From the start", printed)
    assert re.search(r"REM latency +- +From sleep onset", printed)
    assert re.search(r"\nW +1 +1 +0 +0 +0\n", printed)


def test_options_settle_what_the_file_leaves_open(tmp_path, capsys):
    (path := tmp_path / "nap.txt").write_bytes("Wake\t60\nДрёма\t180".encode("cp866"))
    hypnogram(path, codes="Дрёма=N1", epoch_length=20, times="ends", encoding="cp866", json=True)
    counts = json.loads(capsys.readouterr().out)["counts"]
    assert (counts["W"], counts["N1"], counts["unscored"]) == (3, 6, 0)
