import base64
import dataclasses
import io
import subprocess
import sys
from datetime import datetime
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from sleepjax.core import Flag, Hypnodensity, Hypnogram, InputError, Recording
from sleepjax.evaluation import agreement
from sleepjax.report import night_report, run_report

ODD = '"></script><!-- signal --><script>$\\x_{$ {{ 1 }} &amp;'
STAGES = np.array([0, 1, 2, 2, 3, 4])
NIGHT = Hypnodensity(
    logits=np.eye(5)[STAGES] * [[9], [np.log(4)], [9], [9], [9], [9]],
    flags=np.array([0, 0, 0, Flag.FLAT, Flag.CLIPPED, 0]),
    start=datetime(2024, 3, 1, 23, 59),
)
SINE = 30 * np.sin(2 * np.pi * 10 * np.arange(18_000) / 100)
RECORDING = Recording(
    data=(SINE + np.random.default_rng(0).normal(size=18_000))[:, None], sfreq=100, ch_names=("C3",)
)


class Page(HTMLParser):
    """A page's words and tags, once checked to be self-contained and well nested."""

    def __init__(self, html):
        super().__init__()
        self.words, self.tags, self.open = [], [], []
        self.feed(html)
        self.text = " ".join(self.words)
        assert not self.open
        assert not self.values("href")
        assert all(address.startswith("data:image/png") for address in self.values("src"))
        scripts = [own for tag, own in self.tags if tag == "script" and "type" not in own]
        assert len(scripts) == ("night" in self.values("id"))
        assert not [name for _, own in self.tags for name in own if name.startswith("on")]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag not in ("meta", "img", "input"):
            self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        if self.open[-1:] != ["script"]:
            self.words += data.split()

    def values(self, name):
        return [attributes[name] for _, attributes in self.tags if name in attributes]


def test_a_night_shows_its_statistics_epochs_and_agreement():
    scoring = Hypnogram(stages=np.array([0, 2, 2, 2, 3, -1]))
    text = Page(night_report(NIGHT, name="a", scoring=scoring, details={"Unit": "µV"})).text
    assert "Total sleep time 2.0 min 2.0 min" in text
    assert "Doubtful epochs: 1 " in text
    assert "2 23:59:30 N1 50% W" in text
    assert "4 00:00:30 00:01:00 flat 5 00:01:00 00:01:30 clipped" in text
    assert "for want of a signal: 1." in text
    assert "Accuracy 75.0%" in text
    assert "kappa 0.667" in text
    assert "Unit µV" in text


def test_the_hypnogram_steps_at_epoch_edges_and_breaks_where_there_is_no_signal():
    paths = Page(night_report(NIGHT, name="a")).values("d")
    assert "M0 0.5V0.5H1V2.5H2V3.5H3M4 4.5V4.5H5V1.5H6" in paths


def test_the_spectrogram_is_brightest_at_the_sine_and_clear_where_flat():
    (address,) = Page(night_report(NIGHT, name="a", recording=RECORDING)).values("src")
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(address.split(",")[1]))).convert("LA"))
    assert pixels[..., 1].max(0).tolist() == [255, 255, 255, 0, 255, 255]
    assert 30 - pixels[:, 0, 0].argmax() / 3 == pytest.approx(10, abs=0.4)


def test_a_users_text_stays_text_in_a_night():
    names = (ODD, "b")
    html = night_report(
        Hypnodensity(logits=np.zeros((6, 2)), class_names=names),
        name=ODD + "\udcff",
        recording=dataclasses.replace(RECORDING, ch_names=(ODD,)),
        scoring=Hypnogram(stages=STAGES % 2, class_names=names, name=ODD),
        details={ODD: ODD},
        notes=[ODD],
        warnings=[ODD],
    )
    text = Page(html.encode().decode()).text
    assert all(f"{words} {ODD}" in text for words in ("Spectrogram of", "Against", "Warning."))


@pytest.mark.parametrize("n_epochs", [1, 6])
@pytest.mark.parametrize("level", [0, np.nan])
def test_naps_and_nights_without_a_signal(n_epochs, level):
    html = night_report(
        Hypnodensity(logits=np.zeros((n_epochs, 5)), flags=np.full(n_epochs, Flag.FLAT)),
        name="a",
        recording=dataclasses.replace(RECORDING, data=RECORDING.data * level),
        scoring=Hypnogram(stages=STAGES[:n_epochs]),
    )
    page = Page(html)
    assert "No signal" in page.text
    assert "kappa" not in page.text
    assert "nan" not in "".join(page.values("d"))


def test_the_statistics_of_both_sides_go_by_the_lights():
    scoring = Hypnogram(stages=np.array([0, 2, 2, 2, 3, 3]))
    text = Page(night_report(NIGHT, name="a", scoring=scoring, lights=("00:00", 150))).text
    assert "lights off at 00:00:00 and on at 00:01:30" in text
    assert "Sleep outside that time is not counted: 1 min" in text
    assert "Time in bed 1.5 min 1.5 min Total sleep time 1.0 min 1.5 min" in text


@pytest.mark.parametrize("start", [datetime(2024, 3, 1, 18), None])
def test_several_days_are_shown_night_by_night(start):
    stages = np.zeros(7680, int)
    for day, hours in enumerate((8, 7, 6)):
        stages[2880 * day + 600 :][: 120 * hours] = 2
    text = Page(
        night_report(Hypnodensity(logits=9 * np.eye(5)[stages], start=start), name="a")
    ).text
    assert "Total sleep time 480.0 min 420.0 min 360.0 min 1260.0 min" in text
    assert ("Night 2 Sat 2024-03-02, 12:00:00 to 12:00:00" in text) == bool(start)
    assert "Night 3" in text and "Night 4" not in text


def test_a_scoring_of_another_length_is_refused():
    with pytest.raises(InputError, match="Align"):
        night_report(NIGHT, name="a", scoring=Hypnogram(stages=STAGES[1:]))


def test_a_night_needs_no_slow_import():
    code = """
import sys, numpy as np
from sleepjax.core import Hypnodensity, Recording
from sleepjax.report import night_report
recording = Recording(data=np.arange(600)[:, None] % 7, sfreq=20, ch_names=["C3"])
night_report(Hypnodensity(logits=np.zeros((1, 5))), name="nap", recording=recording)
print(*{"jax", "matplotlib", "scipy", "sklearn"} & set(sys.modules))
"""
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()


def test_a_run_shows_curves_folds_people_and_settings():
    names, y, predicted = ("a", "b", ODD), np.array([0, 1, 2, 2]), np.array([0, 1, 2, 0])
    metrics = agreement(y, predicted, ["p", "p", ODD, ODD], names) | {
        "class_names": names,
        "scored_on": "test people",
        "simulated": True,
        "complete": False,
        "ece": 0.0,
        "brier": None,
        "folds": {"fold-0": agreement(y, predicted, None, names)},
    }
    log = [{"phase": ODD, "step": 1, "event": "train", "loss": 1.0, ODD: 2, "epochs_per_s": 1200}]
    page = Page(run_report({"method": {"name": "erm", ODD: [1, 2]}}, metrics, {ODD: log}))
    assert len(page.values("src")) == 1
    for words in (
        "Scores are on test people",
        "Simulated signals",
        "Unfinished",
        "Calibration error 0.000",
        "fold-0 4 0.750 0.636 0.778",
        "p 2 1.000 1.000 1.000 1.00 1.00 –",
        "Mean ± SD 0.750 ± 0.354",
        f"{ODD} 1,200.",
        f"method.{ODD} 1, 2",
    ):
        assert words in page.text


def test_a_run_without_labels_or_logs_shows_no_score():
    text = Page(run_report({"seed": 0}, {}, {"fold-0": []})).text
    assert "no scores" in text
    assert "seed 0" in text
