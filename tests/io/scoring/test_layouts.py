"""End times, bouts, other steps and other programs' files: written, read back and damaged."""

import json
import random
import re
import tracemalloc
import warnings

import numpy as np
import pytest

from sleepjax.core.errors import InputError, SleepjaxWarning
from sleepjax.io import text
from sleepjax.io.scoring import read_scoring
from sleepjax.io.scoring.events import NoStagesError
from tests.io.scoring import layouts
from tests.io.scoring.formats import START
from tests.io.scoring.layouts import LAYOUTS, night
from tests.io.scoring.test_properties import damage


def seconds(hypnogram):
    assert abs(hypnogram.offset_s) < 0.1
    return np.repeat(hypnogram.stages, round(hypnogram.epoch_s)).tolist()


@pytest.mark.parametrize("name", LAYOUTS)
def test_round_trip(read, name):
    write, page_s, options = LAYOUTS[name]
    for seed in range(4):
        stages = night(seed, n_runs=2 + 4 * seed)
        assert seconds(read(write(stages), name, **options)) == np.repeat(stages, page_s).tolist()


@pytest.mark.parametrize("name", LAYOUTS)
def test_damage_gives_a_hypnogram_or_one_error(read, name):
    write, _, options = LAYOUTS[name]
    rng, content = random.Random(name), write(night(0, n_runs=1)[5:])
    for _ in range(30):
        with warnings.catch_warnings(action="ignore", category=SleepjaxWarning):
            try:
                assert len(read(damage(content, rng), name, **options))
            except InputError as error:
                assert name in str(error)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_spoiled_stage_or_a_huge_number_is_never_read_in_silence(read, name):
    write, page_s, options = LAYOUTS[name]
    stages = night(1, n_runs=2)
    content, expected = write(stages).decode(), np.repeat(stages, page_s).tolist()
    cells = list(re.finditer(r"(?<![\w.:+-])([\d.]+|N\d|W|Wake)(?![\w.:+-])", content))[-60:]
    tracemalloc.start()
    try:
        for cell in random.Random(name).sample(cells, min(len(cells), 3)):
            spoiled = "N7" if cell[0][0].isalpha() else "987654321987654"
            changed = content[: cell.start()] + spoiled + content[cell.end() :]
            try:
                assert seconds(read(changed, name, **options)) == expected, changed
            except (InputError, SleepjaxWarning) as error:
                assert name in str(error)
        assert tracemalloc.get_traced_memory()[1] < 2 * text.MAX_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "name", ["unix.csv", "unix_ms.csv", "serial.csv", "wonambi.xml", "alice.rml"]
)
def test_the_start_is_kept(read, name):
    assert read(LAYOUTS[name][0](night(0)), name).start == START


def test_times_that_may_be_ends(read):
    with pytest.raises(InputError, match=r"ends or the onsets.*--times"):
        read("Wake\t600\nN1\t690\nN2\t1500")
    text = "time,stage\n60,W\n90,N1\n180,N2"
    with pytest.warns(SleepjaxWarning, match="ends or the onsets"):
        read(text)
    assert read(text, times="ends").stages.tolist() == [0, 0, 1, 2, 2, 2]
    assert read(text, times="onsets").stages.tolist() == [-1, -1, 0, 1, 1, 1, 2]
    assert read(text.replace("time", "onset")).stages.tolist() == [-1, -1, 0, 1, 1, 1, 2]
    with pytest.raises(InputError, match=r"line 2.*Ends must rise"):
        read("time,stage\n0,W\n90,N1", times="ends")


def test_a_visbrain_file_that_is_cut_short(read):
    with pytest.warns(SleepjaxWarning, match="900 s, but its stages end at 90 s"):
        assert read("*Duration_sec\t900\nArt\t30\nN1\t90").stages.tolist() == [-1, 1, 1]


def test_visbrains_description_gives_codes_and_step(read, tmp_path):
    (tmp_path / "night_description.txt").write_text("Art -1\nREM 1\ntime 5.\nN4 4\nWake 7\n")
    hypnogram = read("7\n1\n4\n-1")
    assert (hypnogram.labels, hypnogram.epoch_s) == (["W", "REM", "N3", "unscored"], 5)


def test_dreams(read):
    labels = read("[HypnogramAASM]\n" + "".join(f"{code}\n" * 6 for code in (0, 1, -2))).labels
    assert labels[::6] == ["unscored", "N3", "unscored"]
    other = read("[Hypnogram]\n0\n0\n1\n2\n2\n4", codes="yasa")
    assert (other.stages.tolist(), other.epoch_s) == ([0, 0, 1, 2, 2, 4], 30)


def test_zurich_says_what_it_assumes(read):
    with pytest.warns(SleepjaxWarning, match="20 s was assumed"):
        assert read("0\n1 0\n2 r\n4 2\n5 e").stages.tolist() == [0, 4, 4, 2, 2]
    with pytest.warns(SleepjaxWarning, match="offset of 12"):
        assert read("12\n1 0\n2 3", "a.vis", epoch_length_s=30).epoch_s == 30
    with pytest.raises(InputError, match="line 4: page 2 follows page 3"):
        read("0\n1 0\n3 1\n2 1", "a.vis")


def test_wonambis_raters(read):
    assert read(layouts.wonambi([5, 5], [0, 5])).labels == ["W", "unscored"]
    assert read(layouts.wonambi([0, 1], [0, 2]), column="R1").labels == ["W", "N2"]
    with pytest.raises(InputError, match=r"several raters \(R0, R1\)"):
        read(layouts.wonambi([0, 1], [0, 2]))


def test_alices_machine_is_read_only_on_request(read):
    content = layouts.alice([0, 2, 2], "MachineStaging")
    assert read(content, column="MachineStaging").labels == ["W", "N2", "N2"]
    with pytest.raises(NoStagesError, match="no human scoring"):
        read(content)


def test_a_bids_sidecar_in_another_letter_case(tmp_path):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    levels = {"STAGING": {"LEVELS": {"1": {"description": "Wake"}, "2": "REM"}}}
    (tmp_path / "task-Sleep_Events.json").write_text(json.dumps(levels))
    (path := folder / "sub-1_task-sleep_events.tsv").write_text("onset\tstaging\n0\t1\n30\t2")
    assert read_scoring(path).labels == ["W", "REM"]


def test_a_scorers_remarks(read):
    labels = read("W [Uncertain]\n3 (uncertain)\n2 or 3 (unscorable)\nW (unscorable)\n1").labels
    assert labels == ["W", "N3", "unscored", "unscored", "N1"]


def test_a_column_without_a_header_is_chosen_by_number(read):
    with pytest.raises(InputError, match=r"several columns \(1, 2\)"):
        read("0,0\n2,3\n2,2\n2,2", codes="yasa")
    assert read("1,W,W\n2,N2,N3", column="3").labels == ["W", "N3"]


WORDS = {
    "cp1251": ("Эпоха;Стадия сна", "Бодрствование", "Стадия 2", "БДГ"),
    "koi8-r": ("Эпоха;Стадия", "бодрствование", "2 стадия", "ФБС"),
    "cp1250": ("Epocha;Stádium", "Bdění", "N2", "REM"),
    "cp1253": ("Εποχή;Στάδιο", "Εγρήγορση", "Στάδιο 2", "REM"),
    "cp1254": ("Epok;Evre", "Uyanık", "Evre 2", "REM"),
    "cp932": ("エポック;睡眠段階", "覚醒", "段階2", "レム睡眠"),
    "gbk": ("帧;睡眠分期", "清醒", "N2期", "快速眼动"),
    "cp949": ("에포크;수면단계", "각성", "N2", "렘"),
}


@pytest.mark.parametrize("encoding", WORDS)
def test_languages_and_code_pages(read, encoding):
    header, *labels = WORDS[encoding]
    text = "\n".join([header, *(f"{i};{label}" for i, label in enumerate(labels, 1))])
    for content in (text, text.encode(encoding)):
        assert read(content).labels == ["W", "N2", "REM"]
        assert read(content, encoding=encoding).labels == ["W", "N2", "REM"]


def test_the_users_words_tell_the_code_page(read):
    content = "N2\nДрёма\nN2".encode("cp866")
    assert read(content, codes="дрёма=N1").labels == ["N2", "N1", "N2"]
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    with pytest.raises(InputError, match="'Дрёма' is no known"):
        read(content, encoding="cp866")


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"encoding": "base64"}, "no text encoding"),
        ({"encoding": "ascii"}, "byte 0 is not ascii"),
        ({"times": "middle"}, "'onsets' or 'ends'"),
        ({"epoch_length_s": 0}, "above 0"),
        ({"epoch_length_s": float("nan")}, "above 0"),
    ],
)
def test_wrong_options(read, option, cause):
    with pytest.raises(InputError, match=cause):
        read(b"\xc9veil\nN1", **option)
