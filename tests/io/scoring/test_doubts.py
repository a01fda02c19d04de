"""What a file states about its epochs, and what is said when a reading deserves doubt."""

import json

import numpy as np
import pytest

from sleepjax.core.errors import InputError, SleepjaxWarning
from tests.io.scoring import formats
from tests.io.scoring.layouts import bouts, night, pages

LIST = "W\nW\nN1\nN2\nN2"
TABLE = "epoch,stage\n1,W\n2,W\n3,N1\n4,N2\n5,N2"
STATED = {
    20: [
        "# 20-s epochs",
        "% Twenty-second pages, R&K",
        "Epochs of 20 seconds",
        "# Each epoch is 20 sec long",
        "# Epoch duration (s): 20",
        "Epoch length,20",
        "epochLength=20000ms",
        "epoch_len_sec\t20",
        "# page size = 20.0",
        "# subject=4, epoch=20, fs=256",
        "# fs=256 epoch=20 scorer=AB",
        "# Length of each epoch: 00:00:20",
        "# Epochenlänge: 20 Sekunden",
        "# Epochendauer 20 s",
        "# Durée de l'époque : 20 s",
        "# Épocas de 20 segundos",
        "# Длительность эпохи: 20 с",
        "# 20秒エポック",
        "# Scoring window: 20 s",
        "# scored in 20 s windows",
        "# 20 s/epoch",
        "# 20 seconds per epoch",
        "# seconds_per_epoch: 20",
        "# Sampling rate: 0.05 Hz",
        "# FFT window: 4 s; epoch: 20 s",
        "# Total 5 epochs of 20 s",
        "Subject 12, 20-s epochs, AASM",
        "# Epoch length: 1/3 min",
        "# Each row represents 20 seconds",
        "# sfreq=0.05",
    ],
    1: ["# one stage per second", "# Hypnogram at 1 Hz", "# 30-s epochs, one line per second"],
    5: ["# one code every 5 s", "# Resolution: 5s", "time_base 5.000000"],
    30: [
        "# Epoch length: 0,5 min",
        "# half-minute epochs",
        "# Epochs: 5",
        "# Subject 20, night 2, age 60",
        "# Scored on 2020-10-20 at 10:15",
        "# 20 March 2019",
        "# Sampling rate: 256 Hz",
        "# High-pass filter: 0.5 Hz",
        "# Low cutoff frequency: 0.5 Hz",
        "# Sleep latency: 1 min",
        "# 0 = Wake, 4 = REM",
        "# EEG by the 10-20 system",
    ],
}


@pytest.mark.parametrize(("note", "epoch_s"), [(n, s) for s in STATED for n in STATED[s]])
def test_a_stated_epoch_length(read, note, epoch_s):
    for body in (LIST, TABLE):
        hypnogram = read(f"{note}\n{body}")
        assert (hypnogram.stages.tolist(), hypnogram.epoch_s) == ([0, 0, 1, 2, 2], epoch_s)


@pytest.mark.parametrize(
    "text",
    [
        f"{LIST}\n# epoch length: 20 s",
        f"stage_20s\n{LIST}",
        f"20-sec_epoch_sleep_stage\n{LIST}",
        TABLE.replace("epoch", "Epoch (20 s)"),
        TABLE.replace("\n", "\n(20 s),\n", 1),
        json.dumps({"info": {"epoch_length": 20}, "stages": LIST.split()}),
        "# epoch: 20 s\nonset,stage\n0,W\n60,N2",
    ],
)
def test_an_epoch_length_elsewhere_in_the_file(read, text):
    assert read(text).epoch_s == 20


def test_the_option_and_the_file(read):
    assert read(TABLE, epoch_length_s=4).epoch_s == 4
    assert read("[0, 1]", epoch_length_s=20).epoch_s == 20
    with pytest.warns(SleepjaxWarning, match="--epoch-length says otherwise and was used"):
        assert read(f"EPOCH=20\n{LIST}", epoch_length_s=10).epoch_s == 10
    for content in (formats.profusion([0, 0, 1]), formats.bids([0, 0, 1, 1, 2])):
        with pytest.warns(SleepjaxWarning, match="30 s by its own account"):
            assert read(content, epoch_length_s=10).epoch_s == 30
    with pytest.raises(InputError, match="20 s and 30 s"):
        read(f"EPOCH=20\n# 30-s epochs\n{LIST}")


def test_a_stated_start(read):
    assert str(read(f"Start time: 2019-03-14 23:55:00\n{LIST}").start) == "2019-03-14 23:55:00"


@pytest.mark.parametrize(
    ("repeat", "each"), [(30, "each second"), (20, "each second"), (15, "2 s")]
)
def test_a_stage_for_each_second_is_refused(read, repeat, each):
    content = pages("", "{x}", repeat)(night(0, 20))[6:]
    with pytest.raises(InputError, match=f"{each}.*--epoch-length"):
        read(content)
    assert read(content, epoch_length_s=1).epoch_s == 1


DOUBTS = {
    f"# EL 20\n{LIST}": "number in '# EL 20' was ignored",
    f"# Jakso 10 s\n{TABLE}": "was ignored",
    f"# Epochs with over 15 s of artefact were left out\n{LIST}": "was ignored",
    f"# Epoch length: 2560 samples\n{LIST}": "was ignored",
    f"# 3 epochs per minute\n{LIST}": "was ignored",
    pages("epoch,stage,sec", "{n},{x},{t}", step=20)(night(0)): "column 'sec' were ignored",
    pages("# Sampling rate: 1 Hz", "{x}")(night(0)): "most bouts last under 15 s",
    f"# Stage 1 (min)\n{LIST}": "was ignored",
    f"# Offset: 90 s\n{LIST}": "first epoch starts at 0 s",
    f"# Number of epochs: 900\n{LIST}": "but has 5 epochs",
    f"# Duration: 7 h\n{LIST}": "but has 5 epochs",
    "# epoch length: 20 s\nonset,stage\n0,W\n30,W\n60,W\n90,N1\n120,N1": "its times.*give 30 s",
    bouts("stage,span", "{x},{m}")(night(0)): "column 'span' were ignored",
    bouts("nr,stage,span", "{n},{x},{m}")(night(0)): "column 'span' were ignored",
    bouts("", "{n},{x},{k}")(night(0)): "column 3 were ignored",
    bouts("stage,time (min)", "{x},{m}")(night(0)): "read as each row's length",
    bouts("", "{x}")(night(0, 40)): "seem to be bouts",
    pages("", "{x}", 6)(night(0)): "a stage for each 5 s",
    "".join(f"{x}\n" * (301 + i) for i, x in enumerate("WR" * 3 + "W")): "over half an hour",
    bouts("nr,stage,end", "{n},{x},soon")(night(0)): "'end' holds no times",
    "Tiefer\t600\nW\t90\nN1\t30\nN2\t300\nW\t60": "line 1: 'Tiefer 600' was taken for a title",
    "W\n" * 31 + "N2\n" * 907 + "R\n" * 50: "7.6 hours of unbroken N2",
    "W\n" * 7 + ("N2\n" * 11 + "N3\n" * 29) * 90: "30 hours of sleep in 30",
}


@pytest.mark.parametrize("text", DOUBTS, ids=range(len(DOUBTS)))
def test_what_deserves_doubt_is_reported(read, text):
    with pytest.warns(SleepjaxWarning, match=f"night.txt.*{DOUBTS[text]}"):
        read(text)


def test_a_length_in_the_files_name_is_reported(read):
    with pytest.warns(SleepjaxWarning, match="despite its name"):
        read(LIST, "hypno_20s.txt")


def test_bouts_without_their_unit_are_refused(read):
    with pytest.raises(InputError, match=r"duration \(min\)"):
        read(bouts("stage,duration", "{x},{m}")(night(0)))


def test_sound_nights_raise_no_doubt(read):
    for seed in range(40):
        stages = night(seed, n_runs=3 * seed)
        assert np.array_equal(read(formats.names(stages)).stages, stages)
