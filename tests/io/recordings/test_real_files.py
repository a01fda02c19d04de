"""Files as their authors saved them, against answers that were worked out independently."""

import csv
from datetime import time

import numpy as np
import pytest

from sleepjax.core import InputError, SleepjaxWarning
from sleepjax.data.preprocess import Preprocess
from sleepjax.io.recordings import list_channels, read_recording


@pytest.fixture
def formats(shared):
    return shared / "formats"


@pytest.mark.parametrize(
    "name",
    [
        "edf/short_psg.edf",
        "edf/short_psg.bdf",
        "edf-edited/short_psg.rec",
        "edf-edited/latin1_header.edf",
        "edf-edited/nrec_minus1.edf",
        "edf-edited/unit_blank.edf",
        "edf-edited/unit_uppercase_UV.edf",
        "edf-edited/unit_utf8_micro.edf",
    ],
)
def test_every_form_of_one_recording_gives_the_same_microvolts(formats, name):
    night = read_recording(formats / name)
    assert (night.ch_names, night.sfreq, night.n_epochs) == (("EEG Fpz-Cz",), 100, 10)
    assert night.data.std() == pytest.approx(28.27, abs=0.005)
    assert any("assumed µV" in note for note in night.notes) == ("blank" in name)


def test_a_full_montage_in_volts_with_impedances(formats):
    path = formats / "edf/subject1.edf"
    night = read_recording(path)
    assert len(list_channels(path)) == 89
    assert (night.ch_names, night.sfreq, night.n_epochs) == (("C4-M1",), 200, 4)
    assert night.data.std() == pytest.approx(135.8, abs=0.05)
    assert read_recording(path, "eeg c3:a2").data.std() == pytest.approx(68.6, abs=0.05)


def test_a_start_within_a_second_and_an_inverted_range(formats):
    import mne

    path = formats / "edf/test_subsecond.edf"
    night = read_recording(path)
    assert night.start.time() == time(4, 5, 56, 394531)
    assert (night.duration_s, night.sfreq, night.n_epochs) == (698, 128, 23)
    expected = mne.io.read_raw_edf(path, verbose="error").get_data(units="uV").T
    np.testing.assert_allclose(night.data, expected, atol=1e-3)


def test_of_two_equal_labels_the_first_is_read(formats):
    night = read_recording(formats / "edf/duplicate_channel_labels.edf", "EEG F1-Ref")
    assert any("signal 1 was read" in note for note in night.notes)


@pytest.mark.parametrize("name", ["duplicate_channel_labels", "test_edf_stim_channel"])
def test_under_one_epoch_reads_but_is_too_short_to_stage(formats, name):
    night = read_recording(formats / f"edf/{name}.edf")
    assert night.duration_s in (10, 9.59375)
    with pytest.raises(InputError, match="too short to stage"):
        Preprocess().apply(night)


def test_each_signal_keeps_its_own_rate_and_unit(formats):
    path = formats / "edf/test_uneven_samp.edf"
    fast, slow = (read_recording(path, label) for label in list_channels(path))
    assert (fast.sfreq, fast.units, slow.sfreq, slow.units) == (100, ("V",), 12.8, ("µV",))
    assert fast.duration_s == slow.duration_s


@pytest.mark.parametrize("name", ["invalid-date", "zero-data-records"])
def test_a_header_without_samples_says_so(formats, name):
    assert "EEG(sec)" in list_channels(formats / f"edf/{name}.edf")
    with pytest.raises(InputError, match="no samples"):
        read_recording(formats / f"edf/{name}.edf")


def test_a_gap_keeps_its_place(formats):
    night = read_recording(formats / "edf-edited/gap_60s_edfD.edf")
    whole = read_recording(formats / "edf/duplicate_channel_labels.edf")
    assert night.duration_s == 70
    assert night.notes[:2] == whole.notes
    np.testing.assert_array_equal(night.data[np.isfinite(night.data)], whole.data.ravel())


def test_a_truncated_file_gives_what_it_has(formats):
    with pytest.warns(SleepjaxWarning, match="270 s of signal, but its header says 300 s"):
        assert read_recording(formats / "edf-edited/truncated.edf").n_epochs == 9


def test_c4_against_the_left_mastoid_in_every_isruc_montage(formats):
    with (formats / "isruc/isruc_all_channels.csv").open(encoding="utf-8-sig") as file:
        montages = [row["channels"].split(", ") for row in csv.DictReader(file)]
    assert len(montages) == 110
    data = np.random.default_rng(0).normal(0, 20, (50, 30))
    for labels in montages:
        columns = dict(zip(labels, data.T, strict=False))
        expected = next((columns[k] for k in ("C4-M1", "C4-A1") if k in columns), None)
        expected = columns["C4"] - columns["A1"] if expected is None else expected
        for wanted in ("C4-M1", None):
            night = read_recording(data[:, : len(labels)], wanted, sfreq=10, ch_names=labels)
            np.testing.assert_allclose(night.data[:, 0], expected, atol=1e-4)
