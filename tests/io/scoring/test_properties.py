"""Every format round-trips, survives being saved another way, and fails cleanly when damaged."""

import random
import re
import warnings

import pytest

from sleepjax.core.errors import InputError
from tests.io.scoring.formats import FORMATS, TEXT_FORMATS, night

CODES = {"isruc.txt": "isruc"}
TABLES = ["sub-1_events.tsv", "noxturnal.csv", "hmc.txt", "own.csv", "epochs.csv"]
SPLINTERS = [
    *(b"-", b",", b";", b"\t", b"\n", b'"', b"<", b"[", b"{", b"#", b"\0", b"\xff", b"\x14", b" "),
    *(b"1e308", b"9" * 25, b"nan", b"-1", b"0", b".", b":", b"99:99:99", b"\xc2\xb2", b"&x;", b"W"),
]


def text_of(name, stages):
    raw = FORMATS[name](stages)
    return raw.decode("utf-16" if raw.startswith(b"\xff\xfe") else "utf-8")


@pytest.mark.parametrize("name", FORMATS)
def test_round_trip(read, name):
    for seed in range(8):
        stages = night(seed, n_runs=1 + 3 * seed)
        result = read(FORMATS[name](stages), name, codes=CODES.get(name))
        assert (result.stages.tolist(), result.offset_s, result.epoch_s) == (stages, 0, 30)


@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_encodings_line_ends_and_letter_case(read, name):
    stages = night(1)
    text = text_of(name, stages)
    encodings = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    variants = [text.encode(encoding) for encoding in (*encodings, "cp850")]
    variants += [text.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", " \n")]
    variants += [text.upper(), text.lower(), text.rstrip(), f"\n\n{text}\n\n"]
    for variant in variants:
        assert read(variant, name, codes=CODES.get(name)).stages.tolist() == stages, variant[:80]


@pytest.mark.parametrize("name", TABLES)
def test_separators_titles_and_quotes(read, name):
    stages = night(2)
    rows = [re.split(", ?|\t", line) for line in text_of(name, stages).splitlines()]
    commas = [[re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]
    for mark, cells in (
        (";", commas),
        ("\t", commas),
        ("|", rows),
        (",", [[f'"{cell}"' for cell in row] for row in commas]),
        (",", [["Sleep study 12, night 1"], ["Scorer", "A. B."], ["", ""], *rows]),
        (";", [["", *row, ""] for row in rows]),
        (",", [*rows[:5], ["", "", ""], rows[0], *rows[5:]]),
    ):
        text = "\n".join(mark.join(row) for row in cells)
        assert read(text, name).stages.tolist() == stages, text[:200]


def damage(content, rng):
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        before, after = content[:at], content[at:]
        content = rng.choice(
            [
                before,
                after,
                before + after[rng.randint(1, 40) :],
                before + content[other : other + 60] + after,
                before + rng.randbytes(1) + after[1:],
                before + (splinter := rng.choice(SPLINTERS)) + after,
                before + splinter + after[len(splinter) :],
                before + re.sub(rb"\d+", splinter, after, count=1),
            ]
        )
    return content


@pytest.mark.parametrize("name", FORMATS)
def test_damage_gives_a_hypnogram_or_an_input_error(read, name):
    rng = random.Random(name)
    stages = night(3, n_runs=4)
    content = text_of(name, stages).encode() if name in TEXT_FORMATS else FORMATS[name](stages)
    n_refused = 0
    for _ in range(120):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                assert len(read(damage(content, rng), name, codes=CODES.get(name)))
            except InputError as error:
                assert name in str(error)
                n_refused += 1
    assert n_refused > 10
