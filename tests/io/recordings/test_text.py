"""Samples in CSV and text, against the numbers that were written, and against damage."""

import tracemalloc
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleepjax.core import InputError, SleepjaxWarning
from sleepjax.io.recordings import list_channels, read_recording
from tests.nights import noise, write_text

X = noise(5, 128).round(1)
START = datetime(2024, 1, 31, 23, 59, 58)
CLOCKS = {
    "TimeStamp": lambda s: (START + timedelta(seconds=s)).isoformat(" ", "milliseconds"),
    "Zeit": lambda s: f"{START + timedelta(seconds=s):%d/%m/%Y %H:%M:%S.%f}",
    "clock": lambda s: f"{START + timedelta(seconds=s):%H:%M:%S}",
    "time": lambda s: f"{s:.6f}",
    "t [ms]": lambda s: f"{1e3 * s:.0f}",
    "timestamps": lambda s: f"{1.7e15 + 1e6 * s:.0f}",
    "Serial time": lambda s: f"{45306.9 + s / 86400:.10f}",
}


def seeded(n):
    return settings(max_examples=n, derandomize=True, deadline=None, database=None)


def table(path, header, row, x=X):
    return write_text(path, "\n".join([header, *(row(i, v) for i, v in enumerate(x)), ""]))


@seeded(25)
@given(
    clock=st.sampled_from([None, *CLOCKS]),
    sfreq=st.sampled_from([100, 125, 128]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    order=st.permutations(range(4)),
    unit=st.sampled_from([("µV", 1), ("mV", 1e3)]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_a_table_round_trips(tmp_path_factory, clock, sfreq, marks, order, unit, encoding, ending):
    rows = [[clock or "Sample Index", f"C3 ({unit[0]})", "Gyro_X", "O1"]]
    for i, value in enumerate(X):
        time = CLOCKS[clock](i / sfreq) if clock else str(i)
        rows.append([time, f"{value / unit[1]:.5f}", "0.25", f"{-value}"])
    lines = [marks[0].join(row[i].replace(".", marks[1]) for i in order) for row in rows]
    title = "My night" if clock else f"%Sample Rate = {sfreq} Hz"
    path = tmp_path_factory.mktemp("table") / "a.csv"
    path.write_bytes(ending.join([title, "", *lines]).encode(encoding))
    night = read_recording(path)
    assert night.sfreq == sfreq
    np.testing.assert_allclose(night.data[:, 0], X, atol=1e-3)
    assert len(list_channels(path)) == 3


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# Sampling frequency (Hz): 128\n# Low-pass: 35 Hz\nC3", "{v}"),
        ("Recorded at 128 Hz\nNotch filter 50 Hz", "{v}"),
        ("fs=128", "{v:.6e}"),
        ("Abtastrate;128\nC3", "{comma}"),
        ("# sampling interval: 7.8125 ms\n# time C3", "{s}  {v}"),
        ("Time (s) EEG C3 (uV)", "{s} {v}"),
        ("time,C3\ns,uV", "{s},{v}"),
        ("", "{s},{v}"),
        ("Czas,Kanał", "{s},{v}"),
        ("srate: 128\n,value", "{i},{v}"),
        ('"time","EEG"', '"{s}","{v}"'),
    ],
)
def test_ways_to_give_the_rate(tmp_path, header, row):
    def line(i, v):
        return row.format(i=i, s=i / 128, v=v, comma=str(v).replace(".", ","))

    night = read_recording(table(tmp_path / "a.txt", header, line))
    assert night.sfreq == 128
    np.testing.assert_allclose(night.data[:, 0], X, atol=1e-3)


def test_a_headbands_packets_markers_and_dropouts(tmp_path):
    x, late = noise(40, 256).round(1) + 800, np.random.default_rng(0).uniform(0, 0.04, 900)
    lines = ["TimeStamp,Alpha_AF7,RAW_TP9,RAW_AF7,Elements", f"{START},,,,/muse/event/connected"]
    for i in [*range(3072), *range(4608, len(x))]:
        stamp = CLOCKS["TimeStamp"](i // 12 * 12 / 256 + late[i // 12])
        lines += [f"{stamp},0.5,{-x[i]},{x[i]}", *[f"{stamp},,,,/muse/blink"] * (i % 999 == 5)]
    night = read_recording(write_text(tmp_path / "a.csv", "\n".join([*lines, "2024-02-01 00:0"])))
    assert (night.ch_names, night.sfreq, night.units) == (("RAW_AF7",), 256, ("µV",))
    assert abs(night.start - START).total_seconds() < 0.05
    assert night.duration_s == pytest.approx(40, abs=0.1)
    got = night.data[:, 0]
    np.testing.assert_allclose(got[np.isfinite(got)], np.r_[x[:3072], x[4608:]], atol=1e-3)
    assert np.isnan(got[3072:4590]).all()


def test_a_channel_that_most_rows_leave_out_is_missing_there(tmp_path):
    path = table(
        tmp_path / "a.csv", "time,n,C3", lambda i, v: f"{i / 128},{i}" + f",{v}" * (i < 99)
    )
    expected = np.where(np.arange(len(X)) < 99, X, np.nan)
    np.testing.assert_allclose(read_recording(path).data[:, 0], expected, atol=1e-3)


@pytest.mark.parametrize("hours", [-1, 1])
def test_daylight_saving_does_not_break_the_samples(tmp_path, hours):
    def row(i, v):
        return f"{CLOCKS['TimeStamp'](i / 128 + 3600 * hours * (i > 300))},{v}"

    with pytest.warns(SleepjaxWarning, match="daylight saving"):
        night = read_recording(table(tmp_path / "a.csv", "time,C3", row))
    np.testing.assert_allclose(night.data[:, 0], X, atol=1e-3)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("C3", lambda i, v: f"{v}", "neither times nor a sampling rate"),
        ("time", lambda i, v: f"{i / 128}", "no column of samples"),
        ("# 128 Hz\nx", lambda i, v: f"{i / 128}", "no column of samples"),
        ("onset,stage", lambda i, v: f"{30 * i},{i % 5}", "no column of samples"),
        ("time,C3", lambda i, v: f"{i},{v}", "samples or milliseconds"),
        ("time (s),C3", lambda i, v: f"{i},{v}", "too few for EEG"),
        ("time,C3", lambda i, v: f"{-i / 128},{v}", "Sort the rows"),
        ("time,C3", lambda i, v: f"{i % 500 / 128},{v}", "line 502: the time goes back"),
        ("# fs: 100\ntime,C3", lambda i, v: f"{i / 128},{v}", "100 Hz, but the times make it 128"),
        ("# fs: 100\n# fs: 200\nC3", lambda i, v: f"{v}", "100 and 200"),
        ("# fs: 100\nC3,C4", lambda i, v: f"{v},{v}".replace(".", ","), "semicolons"),
        ("# fs: 100", lambda i, v: f"{i % 7},{i % 9}", "decimal comma"),
        ("# fs: 100\nC3", lambda i, v: f"{v if i else '#DIV/0!'}", "line 3"),
        ("time,C3", lambda i, v: f"{i / 128 + 1e6 * (i == 639)},{v}", "jumps"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        read_recording(table(tmp_path / "a.csv", header, row))


def test_the_rate_may_be_an_argument_or_in_the_name(tmp_path):
    assert read_recording(table(tmp_path / "a.txt", "C3", "{1}".format), sfreq=64).sfreq == 64
    night = read_recording(table(tmp_path / "a_250Hz.txt", "C3", "{1}".format))
    assert night.sfreq == 250
    assert "from the file's name" in " ".join(night.notes)


@seeded(40)
@given(
    clock=st.sampled_from(list(CLOCKS)),
    line=st.integers(0, 399),
    column=st.integers(0, 30),
    cut=st.integers(0, 30),
    junk=st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b"e99", b"9" * 9, b"#"]),
)
def test_a_damaged_row_spoils_no_other_or_raises_our_error(
    tmp_path_factory, clock, line, column, cut, junk
):
    rows = [f"{CLOCKS[clock](i / 128)},{v}\n".encode() for i, v in enumerate(X[:400])]
    rows[line] = rows[line][:column] + junk + rows[line][column + cut :]
    path = tmp_path_factory.mktemp("damage") / "a.csv"
    path.write_bytes(b"".join([f"{clock},C3 (uV)\n".encode(), *rows]))
    tracemalloc.start()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SleepjaxWarning)
            night = read_recording(path)
    except InputError as error:
        message = str(error)
    else:
        message, got = night.name, night.data[:, 0]
        assert night.sfreq == pytest.approx(128, rel=0.01)
        kept = got[np.isfinite(got)]
        np.testing.assert_allclose(kept[:line], X[:line], atol=1e-3)
        after = X[line + 2 : 400]
        np.testing.assert_allclose(kept[len(kept) - len(after) :], after, atol=1e-3)
        assert len(got) < 403 or "stops" in " ".join(night.notes)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert "a.csv" in message
    assert peak < 20e6
