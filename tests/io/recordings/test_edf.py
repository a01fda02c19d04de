"""Our EDF reader against edfio's writer, and against damage."""

import contextlib
import tracemalloc
import warnings
from datetime import datetime

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleepjax.core import InputError, SleepjaxWarning
from sleepjax.data.preprocess import Preprocess
from sleepjax.io.recordings import read_recording
from tests.nights import noise, pages, write_edf


def seeded(n):
    return settings(max_examples=n, derandomize=True, deadline=None, database=None)


def patched(path, at, text):
    raw = bytearray(path.read_bytes())
    raw[at : at + len(text)] = text
    path.write_bytes(raw)
    return path


@seeded(40)
@given(
    rates=st.lists(st.sampled_from([1, 12.5, 50, 128]), min_size=1, max_size=4),
    n_records=st.integers(1, 5),
    record_s=st.sampled_from([2, 10, 30]),
    unit=st.sampled_from([("uV", 1), ("mV", 1e3)]),
    is_bdf=st.booleans(),
    annotated=st.booleans(),
)
def test_a_valid_file_round_trips(
    tmp_path_factory, rates, n_records, record_s, unit, is_bdf, annotated
):
    path = tmp_path_factory.getbasetemp() / "round-trip.edf"
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    data = [noise(n_records * record_s, rate, seed) for seed, rate in enumerate(rates)]
    signals = [
        signal(x / unit[1], rate, label=f"X{i}", physical_dimension=unit[0])
        for i, (x, rate) in enumerate(zip(data, rates, strict=True))
    ]
    notes = pages("W") if annotated else None
    file(signals, data_record_duration=record_s, annotations=notes).write(path)
    for i, (x, rate) in enumerate(zip(data, rates, strict=True)):
        night = read_recording(path, f"X{i}")
        assert night.sfreq == rate
        np.testing.assert_allclose(night.data[:, 0], x, atol=0.01)


@pytest.fixture(scope="module")
def valid(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "night.edf"
    write_edf(path, {"C4": noise(60), "A1": noise(60, seed=1)}, stages=pages("W1"), record_s=10)
    return path, path.read_bytes()


FIELDS = [168, 176, 184, 192, 236, 244, 252, 256, *range(544, 664, 8), 904, 912, 920, 1424, 2260]
VALUES = ["", "0", "-1", "99999999", "1e-9", "0.00001", "1e14", "nan", "inf", "EDF+D", "+9999999"]


@seeded(400)
@given(
    fields=st.lists(st.tuples(st.sampled_from(FIELDS), st.sampled_from(VALUES)), max_size=3),
    bytes_=st.lists(st.tuples(st.integers(0, 3000), st.binary(min_size=1, max_size=4)), max_size=3),
    keep=st.none() | st.integers(0, 3500),
)
def test_a_damaged_file_reads_or_raises_our_error(valid, fields, bytes_, keep):
    path, raw = valid
    path.write_bytes(raw)
    for at, text in [*((at, value.ljust(8).encode()) for at, value in fields), *bytes_]:
        patched(path, at, text)
    path.write_bytes(path.read_bytes()[:keep])
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", SleepjaxWarning)
        night = read_recording(path)
        if night.duration_s < 3600:
            assert np.isfinite(Preprocess(sfreq=10).apply(night)[0]).all()


@pytest.mark.parametrize(
    ("at", "text", "message"),
    [
        (236, b"99999999", "limit is 14"),
        (244, b"99999999", "limit is 14"),
        (244, b"0.00001 ", "limit is 50,000"),
        (252, b"9999", "2048"),
    ],
)
def test_a_header_beyond_the_limits_is_refused_without_taking_memory(tmp_path, at, text, message):
    path = patched(write_edf(tmp_path / "a.edf"), at, text)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_recording(path)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def paused(path, onset):
    """Two records of 30 s, of which the second begins at ``onset``."""
    long_note = [edfio.EdfAnnotation(0, None, "x" * 40)]
    write_edf(path, {"C4-M1": noise(60)}, stages=long_note, record_s=30)
    patched(path, 192, b"EDF+D")
    return patched(path, path.read_bytes().rindex(b"+30\x14\x14"), b"+%d\x14\x14\0" % onset)


def test_a_gap_holds_nan_where_it_was(tmp_path):
    data = read_recording(paused(tmp_path / "a.edf", 90)).data[:, 0]
    expected = np.r_[noise(60)[:300], np.full(600, np.nan), noise(60)[300:]]
    np.testing.assert_allclose(data, expected, atol=0.01)


@pytest.mark.parametrize(("onset", "message"), [(10**9, "limit is 14"), (10, "begins before")])
def test_an_impossible_onset_is_refused(tmp_path, onset, message):
    with pytest.raises(InputError, match=message):
        read_recording(paused(tmp_path / "a.edf", onset))


def test_a_small_file_cannot_claim_gigabytes_of_gap(tmp_path):
    path = patched(paused(tmp_path / "a.edf", 10**6), 244, b"1       ")
    with pytest.raises(InputError, match="claims gaps"):
        read_recording(path)


def test_a_channel_without_a_range_is_passed_over(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"C4-M1": noise(30), "C3-M2": noise(30)})
    patched(patched(path, 464, b"0       "), 480, b"0       ")
    assert read_recording(path).ch_names == ("C3-M2",)
    with pytest.raises(InputError, match="empty range"):
        read_recording(path, "C4-M1")


def test_an_invalid_date_is_no_reason_to_refuse(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    assert read_recording(path).start == datetime(2021, 3, 4, 23)
    assert read_recording(patched(path, 168, b"00.00.00")).start == datetime(1985, 1, 1, 23)


def test_memory_follows_the_wanted_channel_and_not_the_file(tmp_path):
    x = noise(600, 100)
    path = write_edf(tmp_path / "a.edf", {f"EEG {i}": x for i in range(64)}, sfreq=100)
    tracemalloc.start()
    try:
        read_recording(path, "EEG 7")
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("version", [b"1.0     ", b"\0" * 8, b"\xff0      ", b"EDF+\xe9   "])
@pytest.mark.parametrize("is_bdf", [False, True])
def test_an_odd_version_field_does_not_change_the_samples(tmp_path, version, is_bdf):
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    file([signal(noise(60), 10, label="C3", physical_dimension="uV")]).write(tmp_path / "a.dat")
    night = read_recording(patched(tmp_path / "a.dat", 0, version))
    np.testing.assert_allclose(night.data[:, 0], noise(60), atol=0.01)
    assert "version field" in night.notes[-1]
