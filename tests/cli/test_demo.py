from sleepjax.cli import main


def test_the_demo_tells_the_whole_story_and_says_that_it_is_simulated(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path), "--steps", "2", "--epochs", "12"]) == 0
    printed = capsys.readouterr().out
    assert "SIMULATED" in printed and printed.count("macro-F1") == 3
    assert len((tmp_path / "results" / "night.csv").read_text().splitlines()) == 13
    assert (tmp_path / "results" / "night.png").read_bytes().startswith(b"\x89PNG")
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_the_demo_never_replaces_a_folder_that_is_not_its_own(tmp_path):
    (tmp_path / "results").mkdir()
    assert main(["demo", "--out", str(tmp_path), "--overwrite"]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["results"]
