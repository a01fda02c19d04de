"""A folder of nights, staged as one study."""

import csv
import json
import os
import shutil
from html.parser import HTMLParser
from urllib.parse import unquote

import numpy as np
import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.data.simulate import simulate_night
from sleepjax.report.bland_altman import bland_altman_plots
from sleepjax.stager import StagedNight
from tests.nights import write_edf, write_text
from tests.support import finish, start, wait_for

RECORDING, SCORING = simulate_night(n_epochs=60)
EEG = RECORDING.data[:, 0]


def night(path, first=0, n_epochs=6, scored=False):
    x = EEG[3000 * first : 3000 * (first + n_epochs)]
    if scored:
        write_text(path.with_suffix(".txt"), "\n".join(SCORING.labels[first : first + n_epochs]))
    return write_edf(path, {"C4-M1": x}, sfreq=100)


def study(folder, n=5):
    """``n`` nights, of which one is broken and two have one name."""
    night(folder / "ann/night.edf", 0, 3, scored=True)
    night(folder / "bob/night.edf", 20, 5, scored=True)
    write_text(folder / "broken.edf", "not EDF")
    for i in range(n - 3):
        night(folder / f"n{i}.edf", i % 50)
    return folder


def stage(source, out, **options):
    """The study, and the recordings that were not skipped."""
    seen = []
    found = sj.stage(source, out, on_night=seen.append, progress=False, **options)
    return found, [os.path.relpath(night["recording"], source) for night in seen]


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    @property
    def nights(self):
        return [unquote(a["href"]) for tag, a in self.tags if tag == "a" and "title" in a]


def test_a_folder_gives_a_row_a_night_and_goes_on_past_a_bad_one(tmp_path, capsys):
    source, out = study(tmp_path / "nights"), tmp_path / "out"
    assert main(["stage", str(source), "--out", str(out), "--no-signal"]) == 2
    assert "Staged 4 of 5" in capsys.readouterr().err
    table = {os.path.relpath(row["recording"], source): row for row in rows(out / "summary.csv")}
    assert [name for name, row in table.items() if row["error"]] == ["broken.edf"]
    assert [name for name, row in table.items() if row["kappa"]] == [
        "ann/night.edf",
        "bob/night.edf",
    ]
    bob, stages = table["bob/night.edf"], [row["stage"] for row in rows(out / "bob_night.csv")]
    assert float(bob["total_sleep_time_min"]) == sum(stage != "W" for stage in stages) / 2
    agreed = np.mean(np.array(stages) == SCORING.labels[20:25])
    assert float(bob["accuracy"]) == pytest.approx(agreed)
    assert sorted(Page(out / "index.html").nights) == sorted(
        page.name for page in out.glob("*n*.html") if page.stem != "index"
    )


def test_only_what_is_unfinished_or_has_changed_is_staged_again(tmp_path):
    source, out = study(tmp_path / "nights", 6), tmp_path / "out"
    stage(source, out, pages=False)
    summary = (out / "summary.csv").read_bytes()
    assert stage(source, out, pages=False)[1] == ["broken.edf"]
    assert (out / "summary.csv").read_bytes() == summary

    night(source / "n0.edf", n_epochs=2)
    write_text(source / "ann/night.txt", "N3\nN3\nN3\n\n")
    (out / "n1.csv").unlink()
    again = {"ann/night.edf", "broken.edf", "n0.edf", "n1.edf"}
    assert set(stage(source, out, pages=False)[1]) == again
    assert len(rows(out / "n0.csv")) == 2
    assert len(stage(source, out, pages=False, lights_off=30)[1]) == 6


def test_a_model_that_was_trained_again_stages_again_and_adapts_as_it_says(tmp_path):
    night(tmp_path / "nights/a.edf")
    notes = []
    for name in ("default", "default-1"):
        model = sj.pretrained.load_model(name)
        shutil.rmtree(tmp_path / "model", ignore_errors=True)
        model.save(tmp_path / "model")
        found, seen = stage(tmp_path / "nights", tmp_path / "out", model=tmp_path / "model")
        assert seen == ["a.edf"] and model.digest()[:8] in found.nights[0]["model"]
        notes.append(found.nights[0]["adaptation"])
    assert all(note.startswith("auto") for note in notes)


def test_other_results_and_edited_ones_are_replaced_only_when_asked(tmp_path):
    source, out = night(tmp_path / "nights/a.edf").parent, tmp_path / "out"
    stage(source, out, pages=False)
    with pytest.raises(sj.InputError, match=r"another --adapt.*--overwrite"):
        stage(source, out, adapt="none")
    with pytest.raises(sj.InputError, match=r"a\.csv exists"):
        stage(night(tmp_path / "others/a.edf").parent, out)
    write_text(out / "a.csv", "my corrections")
    night(source / "a.edf", n_epochs=2)
    with pytest.raises(sj.InputError, match="has been edited"):
        stage(source, out)
    assert stage(source, out, pages=False, overwrite=True)[1] == ["a.edf"]


@pytest.mark.parametrize("out", [".", "results"])
def test_results_among_the_nights_are_never_taken_for_scoring(tmp_path, out):
    for name in ("a", "summary"):
        night(tmp_path / f"{name}.edf")
    sj.stage(tmp_path / "a.edf", tmp_path / "earlier", pages=False)
    for overwrite in (False, True):
        found, _ = stage(tmp_path, tmp_path / out, export=["edf"], pages=False, overwrite=overwrite)
        assert len(found.nights) == 2 and found.agreement() is None
    assert len(rows(tmp_path / out / "summary.csv")) == 2


def test_a_manifest_gives_lights_and_parts_and_its_text_stays_text(tmp_path):
    odd = night(tmp_path / "=1+1 <script>#?'.edf")
    night(tmp_path / "split_part1.edf", 0, 2)
    night(tmp_path / "split_part2.edf", 2, 3)
    write_text(tmp_path / "split.txt", "W\n" * 5)
    write_text(tmp_path / "coded.txt", "0\n1\n2\n3\n4\n5\n")
    lines = [
        "recording,scoring,subject,Lights off",
        f"{odd.name},coded.txt,@SUM(A1),23:01",
        *(f"split_part{i}.edf,split.txt,b," for i in (1, 2)),
        "<img src=x>.edf,,c,",
    ]
    write_text(tmp_path / "list.csv", "\n".join(lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        stage("list.csv", "out", pages=False)
    missing, named, split = rows(tmp_path / "out/summary.csv")
    assert "does not exist" in missing["error"]
    assert (named["recording"], named["subject"]) == (f"'{odd.name}", "'@SUM(A1)")
    assert float(named["time_in_bed_min"]) == 2 and "without its scoring" in named["warnings"]
    assert split["n_epochs"] == split["n_compared"] == "5" and "scoring" not in split["warnings"]
    page = Page(tmp_path / "out/index.html")
    assert [tag for tag, _ in page.tags if tag in ("script", "img")] == ["script"]
    assert all((tmp_path / "out" / name).exists() for name in page.nights) and page.nights


def test_the_index_begins_with_the_night_that_needs_review(tmp_path):
    x = EEG[: 3000 * 12].copy()
    write_edf(tmp_path / "nights/a.edf", {"C4-M1": x}, sfreq=100)
    x[3000 * 4 :] = 0
    write_edf(tmp_path / "nights/b.edf", {"C4-M1": x}, sfreq=100)
    with pytest.warns(sj.SleepjaxWarning, match=r"b\.edf: 8 of 12 epochs"):
        found = sj.stage(tmp_path / "nights", tmp_path / "out", pages=False, progress=False)
    assert Page(tmp_path / "out/index.html").nights == ["b.csv", "a.csv"]
    assert not found.nights[0]["warnings"]


def test_bias_and_limits_of_agreement():
    def scored(i, model, scorer):
        compared = {"model": _Statistics(n3_min=model), "scoring": _Statistics(n3_min=scorer)}
        return {"recording": i, "compared": compared, "agreement": {"n_epochs": 1}}

    (plot,) = bland_altman_plots([scored(0, 11, 10), scored(1, 23, 20), scored(2, 35, 30)])
    assert plot["bias"] == 3 and plot["limits"] == pytest.approx([3 - 3.92, 3 + 3.92])
    assert plot["points"][0]["y"] > plot["points"][2]["y"]


class _Statistics(dict):
    def __missing__(self, key):
        return None


def test_an_interrupt_between_a_nights_files_loses_nothing(tmp_path, monkeypatch):
    source, save = study(tmp_path / "nights"), StagedNight.save
    options = {"pages": False, "export": ["yasa"]}
    stage(source, tmp_path / "whole", **options)

    def dying(self, path, *arguments, **named):
        if path.name == "n0_yasa.txt":
            write_text(path.with_name(".n0_yasa.txt.1.partial"), "0")
            raise KeyboardInterrupt
        save(self, path, *arguments, **named)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StagedNight, "save", dying)
        stage(source, tmp_path / "out", **options)
    seen = stage(source, tmp_path / "out", **options)[1]
    assert "n0.edf" in seen and "ann/night.edf" not in seen
    assert_same_results(tmp_path / "out", tmp_path / "whole")


def assert_same_results(one, other):
    files = [{f.name: f.read_bytes() for f in out.iterdir() if f.is_file()} for out in (one, other)]
    assert files[0] == files[1]


@pytest.mark.slow
def test_200_nights_on_two_devices_killed_half_way(tmp_path):
    source, out, devices = study(tmp_path / "nights", 200), tmp_path / "out", 2
    command = ["-m", "sleepjax", "stage", source, "--no-pages", "--quiet", "--out"]
    finish(start(*command, tmp_path / "whole", devices=devices), 2)
    process = start(*command, out, devices=devices)
    wait_for(lambda: len(list(out.glob("*.csv"))) >= 100, process)
    process.kill()
    process.communicate()
    assert not (out / "summary.csv").exists()
    text, _ = finish(start(*command, out, devices=devices), 2)
    assert "Staged 199 of 200" in text and "were finished already" in text
    assert len(rows(out / "summary.csv")) == 200
    assert_same_results(out, tmp_path / "whole")


def test_stage_and_evaluate_agree(tmp_path, capsys):
    """On one person's two nights, through a recorder that ``auto`` corrects, with ruined epochs."""
    lines = ["recording,scoring,subject"]
    for seed, device in enumerate(("lab", "headband")):
        recording, scoring = simulate_night(seed, n_epochs=100, device=device)
        x, n = recording.data[:, 0].copy(), round(30 * recording.sfreq)
        x[50 * n : 56 * n] = 0
        write_edf(tmp_path / f"{device}.edf", {"C4-M1": x}, sfreq=recording.sfreq)
        write_text(tmp_path / f"{device}.txt", "\n".join(scoring.labels))
        lines.append(f"{device}.edf,{device}.txt,ann")
    source = write_text(tmp_path / "list.csv", "\n".join(lines))
    staged = stage(source, tmp_path / "out", pages=False)[0].agreement()
    store = sj.prepare(source, tmp_path / "store", progress=False)
    words = ["evaluate", "default", str(store.path), "--out", str(tmp_path / "scores")]
    assert main(words) == 0
    assert f"Left out {staged['n_left_out']} scored epochs" in capsys.readouterr().out
    scores = json.loads((tmp_path / "scores/metrics.json").read_text())
    assert scores["confusion"] == staged["confusion"]
    assert scores["n_left_out"] == staged["n_left_out"] >= 12
    assert scores["every_epoch"]["n_epochs"] == np.sum(store.y >= 0)
    ours = rows(tmp_path / "out/headband.csv") + rows(tmp_path / "out/lab.csv")
    theirs = rows(tmp_path / "scores/predictions.csv")
    for key in ("p_W", "p_N2"):
        found = [[float(row[key]) for row in table] for table in (ours, theirs)]
        np.testing.assert_allclose(*found, atol=0.02)
    assert f"{scores['kappa']:.3f}" in (tmp_path / "scores/report.html").read_text("utf-8")
    assert main(words) == 2 and "--overwrite" in capsys.readouterr().err
