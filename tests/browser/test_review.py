"""Reviewing a night as a technician does, from the study's index to a prepared store."""

import csv
from datetime import datetime

import numpy as np
import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.core import STAGE_NAMES, Flag, Hypnodensity, Hypnogram, Recording
from sleepjax.data.simulate import simulate_night
from sleepjax.report import night_report
from tests.nights import write_edf

pytestmark = pytest.mark.slow

ODD = "</script><img src=x onerror=alert(1)>'\"&amp;${1}<!--"
STAGES = np.repeat([0, 1, 2, 3, 4, 2], 20)
LOGITS = 9.0 * np.eye(5)[STAGES]
LOGITS[[30, 31, 90]] *= np.log(4) / 9
NIGHT = Hypnodensity(
    logits=LOGITS, flags=Flag.FLAT * (np.arange(120) == 70), start=datetime(2024, 3, 1, 23, 30)
)
# A sine of 2 Hz, whose amplitude is 20 µV and one more in each epoch.
SINE = np.repeat(20 + np.arange(120), 3840) * np.sin(4 * np.pi * np.arange(120 * 3840) / 128)
RECORDING = Recording(data=SINE[:, None], sfreq=128, ch_names=["C3"], name="a.edf")


@pytest.fixture
def show(page, tmp_path):
    def open_report(night=NIGHT, **options):
        path = tmp_path / "a.html"
        options = {"name": "a", "recording": RECORDING, **options}
        path.write_text(night_report(night, **options), encoding="utf-8")
        page.goto(path.as_uri())

    return open_report


def press(page, *keys):
    """Press the keys, and return the number of the epoch that is then shown."""
    for key in keys:
        page.keyboard.press(key)
    return int(page.input_value("#epoch"))


def download(page, folder):
    with page.expect_download() as started:
        page.keyboard.press("s")
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def test_a_correction_goes_from_the_index_to_the_store(page, tmp_path):
    study, out, odd = tmp_path / "study", tmp_path / "out", "b <img src=x onerror=alert(1)> #&'"
    study.mkdir()
    for seed, name in enumerate(("ann.v2", odd)):
        recording, _ = simulate_night(n_epochs=40, seed=seed)
        write_edf(study / f"{name}.edf", {"C4-M1": recording.data[:, 0]}, sfreq=recording.sfreq)
    assert main(["stage", str(study), "--out", str(out)]) == 0
    expected = []
    for name in ("ann.v2", odd):
        page.goto((out / "index.html").as_uri())
        page.get_by_role("link", name=name).first.click()
        page.wait_for_selector("#trace")
        assert name in page.inner_text("h1")
        with (out / f"{name}.csv").open() as file:
            stages = [
                (*STAGE_NAMES, row["stage"]).index(row["stage"]) for row in csv.DictReader(file)
            ]
        stages[2] = (stages[2] + 2) % 5
        press(page, "ArrowRight", "ArrowRight", "w123r"[stages[2]])
        download(page, study)
        expected += stages
    (study / "ann.v2_hypnogram.txt").write_text("N1\n" * 40)  # An older scoring gives way.
    assert main(["prepare", str(study), "--out", str(tmp_path / "store")]) == 0
    assert sj.Store.open(tmp_path / "store").y.tolist() == expected


def test_an_epoch_shows_its_time_probabilities_and_signal(page, show):
    show()
    assert press(page, "d") == 31
    assert page.inner_text("#time") == "23:45:00"
    assert page.locator(".stages output").all_inner_texts()[:3] == ["12%", "50%", "12%"]
    assert page.evaluate("Math.max(...trace.samples(30, 0).slice(200, -200))") == pytest.approx(
        50, abs=2
    )
    drawn = page.evaluate("byId('trace').toDataURL()")
    assert [press(page, key) for key in ("d", "d", "d", "Shift+D")] == [32, 91, 31, 91]
    assert page.evaluate("byId('trace').toDataURL()") != drawn
    assert press(page, "Shift+ArrowLeft", "Shift+ArrowLeft") == 71
    assert page.inner_text("#stage") == "unscored" and "flat" in page.inner_text("#remarks")
    page.get_by_role("button", name="32", exact=True).click()
    assert press(page) == 32


def test_a_click_finds_the_epoch_at_any_zoom(page, show):
    show()

    def point(share):
        page.locator(".area").scroll_into_view_if_needed()
        box = page.locator(".area").bounding_box()
        return box["x"] + share * box["width"], box["y"] + 20

    page.mouse.click(*point(60.5 / 120))
    assert press(page) == 61
    page.mouse.move(*point(80.5 / 120))
    page.mouse.down()
    page.mouse.move(*point(109.5 / 120))
    page.mouse.up()
    assert page.get_attribute("figure svg", "viewBox") == "80 0 30 5"
    page.mouse.click(*point(15.5 / 30))
    assert press(page) == 96
    assert "00:20" in page.inner_text("figure .axis")
    press(page, "a", "+")
    assert page.get_attribute("figure svg", "viewBox") == "60 0 60 5"


def test_corrections_can_be_undone_and_outlast_a_reload(page, show, tmp_path):
    show(lights=("23:35", "00:25"), signal=False)
    assert press(page, "d", "3", "d") == 32
    assert press(page, "r", "u", "w", "z") == 34
    page.reload()
    expected = NIGHT.hypnogram.stages
    expected[30:33] = 3, 4, -1
    scoring = sj.read_scoring(download(page, tmp_path))
    assert scoring.stages.tolist() == expected.tolist()
    assert (scoring.lights_off_s, scoring.lights_on_s) == (300, 3300)
    page.click("text=Keys, and what is downloaded")
    page.click("#discard")
    assert page.is_hidden("#stale")
    assert press(page, "Control+z", "z", "ArrowLeft", "Backspace") == 32
    page.check("#only-own")
    assert sj.read_scoring(download(page, tmp_path)).labels == [
        "N3" if i == 30 else "unscored" for i in range(120)
    ]


def test_a_scorers_stages_can_be_the_ones_corrected(page, show, tmp_path):
    show(scoring=Hypnogram(stages=np.full(120, 2)))
    page.click("text=Keys, and what is downloaded")
    page.select_option("#base", "scoring")
    press(page, "w")
    assert sj.read_scoring(download(page, tmp_path)).stages.tolist() == [0] + [2] * 119


def test_a_users_text_stays_text(page, show, tmp_path):
    names = (ODD, "=1+1")
    show(
        Hypnodensity(logits=np.zeros((120, 2)), class_names=names),
        name=ODD,
        recording=Recording(data=SINE[:, None], sfreq=128, ch_names=[ODD], name=ODD),
        details={"Model": ODD, "Adaptation": ODD},
    )
    assert page.inner_text("h1") == page.inner_text("#stage") == ODD
    assert page.locator("img").count() == 1
    press(page, "1")
    with download(page, tmp_path).open(encoding="utf-8") as file:
        assert [row["stage"] for row in csv.DictReader(file)][:2] == ["'=1+1", ODD]


def test_a_narrow_screen_does_not_scroll_sideways_and_each_night_can_be_opened(page, show):
    page.set_viewport_size({"width": 360, "height": 700})
    stages = np.tile(np.repeat([0, 2, 0], [600, 900, 1380]), 2)
    show(Hypnodensity(logits=9 * np.eye(5)[stages], start=datetime(2024, 3, 1, 18)), recording=None)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("button", name="Night 2").click()
    assert page.inner_text("#time") == "12:00:00, night 2"
