import pytest

from sleepjax.core.errors import InputError
from sleepjax.io.text import decode, parse_number, read_table


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("30,5", 30.5),
        ("1,020.5", 1020.5),
        ("1.020,5", 1020.5),
        ("1 020", 1020),
        ("−1", -1),
        ("３０", 30),
        ("3e1", 30),
        *((text, None) for text in ("", "nan", "inf", "1e999", "1_0", "1.2.3")),
    ],
)
def test_numbers(text, value):
    assert parse_number(text) == value


def test_one_legacy_byte_does_not_spoil_the_utf8_around_it():
    assert decode("Éveil ".encode() + "Durée".encode("cp1252"), "a") == "Éveil Durée"


def test_a_zeroed_block_is_not_taken_for_padding():
    with pytest.raises(InputError, match="binary data"):
        decode(b"W\nN1" + bytes(512) + b"\nN2\n" * 2000, "a")


def test_a_table_under_a_title(tmp_path):
    path = tmp_path / "nights.csv"
    path.write_text("Our nights\n\nRecording;Subject ID\r\na.edf;1\n;\nb.edf\n", "utf-16")
    assert read_table(path, ["recording"]) == [
        {"recording": "a.edf", "subject_id": "1"},
        {"recording": "b.edf", "subject_id": ""},
    ]
    with pytest.raises(InputError, match="no header"):
        read_table(path, ["scoring"])


def test_an_encoding_is_used_unless_the_text_is_unicode():
    for encoding in ("cp1251", "utf-8", "utf-16"):
        assert decode("Ночь 1".encode(encoding), "a", "cp1251") == "Ночь 1"
    assert decode("夜".encode("utf-16-be"), "a", "utf-16-be") == "夜"
