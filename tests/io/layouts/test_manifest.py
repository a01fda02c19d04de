"""Manifests as spreadsheets save them."""

import contextlib
import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleepjax.core import InputError
from sleepjax.io.layouts import find_nights
from tests.nights import write_text

SEEDED = settings(max_examples=100, derandomize=True, deadline=None, database=None)
NAMES = st.text("aé1 ,;", min_size=1, max_size=5).map(lambda text: " ".join(f"p{text}x".split()))
TEXT = "recording,scoring,subject,channel\nraw/a.edf,a.txt,Zoë,C4;EOG\nb.edf,,Zoë,\n"


def listed(path):
    return [
        (n.recording.relative_to(path.parent).as_posix(), n.subject, *(s.name for s in n.scorings))
        for n in find_nights(path)[1]
    ]


@SEEDED
@given(
    people=st.lists(NAMES, min_size=1),
    header=st.sampled_from([("recording", "scoring", "subject"), ("PSG file", "Hypnogram", "PID")]),
    delimiter=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Nights of 2021\n\n"]),
)
def test_a_manifest_round_trips(
    tmp_path_factory, people, header, delimiter, ending, encoding, title
):
    rows = [(f"{i:03}.edf", f"{i}.txt", person) for i, person in enumerate(people)]
    text = io.StringIO()
    options = {"delimiter": delimiter, "lineterminator": ending, "quoting": csv.QUOTE_ALL}
    csv.writer(text, **options).writerows([header, *rows])
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    path.write_bytes((title + text.getvalue()).encode(encoding))
    assert listed(path) == [(edf, person, scoring) for edf, scoring, person in rows]


@SEEDED
@given(
    st.lists(st.tuples(st.integers(0, 70), st.integers(0, 9), st.binary(max_size=4)), max_size=4)
)
def test_a_damaged_manifest_reads_or_raises_our_error(tmp_path_factory, edits):
    raw = bytearray(TEXT.encode())
    for at, n, text in edits:
        raw[at : at + n] = text
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(raw)
    with contextlib.suppress(InputError):
        assert find_nights(path)[1]


def test_windows_paths_further_scorers_and_a_folders_own_manifest(tmp_path):
    write_text(tmp_path / "Raw/a.edf", "")
    text = "file,scoring,subject,channels\nraw\\A.EDF,a.txt,P1,C4; EOG\nRaw/a.edf,b.txt,p1,\n"
    path = write_text(tmp_path / "manifest.csv", text)
    assert listed(path) == [("Raw/a.edf", "P1", "a.txt", "b.txt")]
    layout, (night,) = find_nights(tmp_path)
    assert (layout, night.channels) == ("manifest", ("C4", "EOG"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.edf,a.txt\n", "no header"),
        ("recording,scoring\n", "no nights"),
        ("recording,truth\na.edf,a.txt\n", "'truth' lists files"),
        ("recording,scoring\n,a.txt\n", "has no recording"),
        ('recording,subject\na.edf,Bo\nb.edf,"Bo\n(again)"\n', "line break"),
        ("recording,subject\na.edf,1\na.edf,2\n", "both 1 and 2"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        find_nights(write_text(tmp_path / "nights.csv", text))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Zoë Lund", "Zoe\u0308 Lund"),
        ("Zoë Lund", " ZOË\xa0 LUND\u200e"),
        ("Straße-1", "STRASSE \u2013 1"),
        ("O'Neil", "O\u2019Ne\xadil"),
        ("P07", "\uff30 \uff10\uff17"),
        ("P07", "<b>P07</b>&nbsp;"),
        ("P07", "**P07**"),
        ("7", "7.0"),
    ],
)
def test_one_person_in_two_spellings(tmp_path, one, other):
    text = f"recording,subject\na.edf,{one}\nb.edf,{other}\nc.edf,1-11\nd.edf,11-1\n```\n"
    people = [person for _, person in listed(write_text(tmp_path / "m.csv", text))]
    assert people == [one, one, "1-11", "11-1"]


def test_a_file_is_found_in_either_unicode_form_and_in_a_named_encoding(tmp_path):
    name = write_text(tmp_path / "Сергеи\u0306.edf", "").name
    (tmp_path / "m.csv").write_bytes("recording,subject\nСергей.edf,Сергей\n".encode("cp1251"))
    (night,) = find_nights(tmp_path / "m.csv", encoding="cp1251")[1]
    assert (night.recording.name, night.subject) == (name, "Сергей")
