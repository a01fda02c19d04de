"""Channels, units and every kind of source."""

import subprocess
import sys

import numpy as np
import pytest

from sleepjax.core import InputError
from sleepjax.io.recordings import list_channels, read_recording
from sleepjax.io.recordings.units import parse_unit
from tests.nights import noise, write_dreem, write_edf

DATA = np.stack([noise(60, seed=seed) for seed in range(6)], 1)


def read(labels, wanted=None):
    return read_recording(DATA[:, : len(labels)], wanted, sfreq=10, ch_names=labels)


@pytest.mark.parametrize(
    ("labels", "wanted", "signs"),
    [
        (["ECG", "EEG C4-A1"], "c4-m1", [0, 1]),
        (["C4:M1 (Imp)", "C4:M1"], "C4-A1", [0, 1]),
        (["C4_M1"], "EEG C4-M1", [1]),
        (["EEG1 C3-A2", "EEG2 C4-A1 BP"], "C4-M1", [0, 1]),
        (["REOG", "LEOG"], "LOC", [0, 1]),
        (["C4A1"], "C4-M1", [1]),
        (["M1-C4"], "C4-M1", [-1]),
        (["A1", "C4"], "C4-M1", [-1, 1]),
        (["EEG C4-REF", "EEG A1-LE", "EEG A1-REF"], "C4-M1", [1, 0, -1]),
        (["F4-M1", "C4-M1"], "F4-C4", [1, -1]),
        (["EEG C4-CLE"], "C4", [1]),
        (["EEG F4-CLE"], "F4-LER", [1]),
        (["PSG_F4", "PSG_C4"], "C4", [0, 1]),
        (["LOC-A2"], "E1-M2", [1]),
        (["EEG(sec)", "EEG"], "C3-M2", [1, 0]),
        (["EEG(sec)", "EEG"], None, [0, 1]),
        (["EEG1", "EEG2", "EEG3", "EEG3_Off"], None, [0, 0, 1, 0]),
        (["EEG marker", "C4 Impedance", "O1-M2", "EOG E1-M2"], None, [0, 0, 1, 0]),
        (["O2-M1", "F4-M1", "C3-M2"], None, [0, 0, 1]),
        (["EEG Pz-Oz", "EEG Fpz-Cz"], None, [0, 1]),
        (["C4-M1_CL", "C4-M1"], "c4-m1", [0, 1]),
        (["C4-M1", "C4-M1_CL"], "c4-a1_cl", [0, 1]),
        (["C4 (uV)", "A1 (uV)"], "C4-M1", [1, -1]),
        (["C4_CL", "M1", "M1_CL"], "C4-M1", [1, 0, -1]),
        (["C4_CL-M1_CL", "M1"], "C4-M1", [1, 0]),
        (["C4 ImpÃ©dance", "C4uV", "O1"], None, [0, 1, 0]),
        (["O1-M2", "C4-Nose"], None, [0, 1]),
        (["CQ_C4", "Alpha_C4", "C4-M1 SWA", "O1"], None, [0, 0, 0, 1]),
        (["EEG R04a", "EEG L04a", "EEG L01"], "L4A-R4A", [-1, 1, 0]),
        (["L1", "L4", "R4", "R8"], None, [0, 1, -1, 0]),
        (["L1", "L4", "R4", "O1"], None, [0, 0, 0, 1]),
        (["ELA", "ERB", "ELB"], "ELA-ERB", [1, -1, 0]),
        (["L1", "R1", "EEG"], None, [0, 0, 1]),
        (["LB", "RT"], "lb-rt", [1, -1]),
    ],
)
def test_a_channel_is_found_or_derived(labels, wanted, signs):
    expected = DATA[:, : len(labels)] @ signs
    np.testing.assert_allclose(read(labels, wanted).data[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("labels", "wanted"),
    [
        (["C4-M2", "C3-M2"], "C4-M1"),
        (["C4-REF", "A1-LE"], "C4-M1"),
        (["C4-M1 (Imp)", "ECG"], "C4-M1"),
        (["C4-M2_CL", "C4-Nose_CL", "M1"], "C4-M1"),
        (["C4-M1"], "C4-Nose"),
        (["C4 Impédance", "Event marker", "O2 Sat", "C4-M1 Z", "EEG Delta"], None),
    ],
)
def test_no_other_channel_is_taken_in_its_place(labels, wanted):
    with pytest.raises(InputError) as error:
        read(labels, wanted)
    assert ", ".join(labels) in str(error.value)


@pytest.mark.parametrize(
    "form",
    [
        *("{}_CL", "{}CL", "{} (uV)", "{} [µV]", "{} (microvolts)", "{}-0", "{}_post", "{}.filt"),
        *("EEG {} 0.3-35Hz", "RAW_{}", "clean_{}", "3: {}"),
    ],
)
def test_words_around_a_derivation_do_not_change_its_electrodes(form):
    labels = ["O1-M2", form.format("C4-M1")]
    assert read(labels).ch_names == read(labels, "C4-A1").ch_names == (labels[1],)


def test_a_flat_favourite_is_passed_over_and_the_choice_is_told():
    night = read_recording(DATA[:, :2] * [0, 1], sfreq=10, ch_names=["C4-M1", "F4-M1"])
    assert night.ch_names == ("F4-M1",)
    assert "Chose 'F4-M1'" in night.notes[0]


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("µV", ["uV", "UV", "uv", "µV", "μV", "ÂµV", "microvolts", "[uV]", "micro V", "uVolt"]),
        ("mV", ["mV", "MV", "millivolt"]),
        ("V", ["V", "v", "Volts"]),
        (None, ["", "a.u.", "%", "kOhm", "ADC"]),
    ],
)
def test_spellings_of_units(unit, spellings):
    assert [parse_unit(text) for text in spellings] == [unit] * len(spellings)


@pytest.mark.parametrize("stated", ["", "uV", "mV", "V"])
@pytest.mark.parametrize(("true", "scale"), [("uV", 1), ("mV", 1e-3), ("V", 1e-6)])
def test_a_blank_or_implausible_unit_is_inferred_and_told(tmp_path, stated, true, scale):
    path = write_edf(tmp_path / "a.edf", {"C4-M1": 2 * DATA[:, 0] * scale}, unit=stated)
    night = read_recording(path)
    assert night.data.std() == pytest.approx(40, rel=0.1)
    assert any("assumed" in note for note in night.notes) == (stated != true)


def brain(seconds, seed=0):
    """Red noise of about 25 µV at 100 Hz."""
    return np.convolve(noise(seconds, 100, seed), 0.4 * 0.95 ** np.arange(100), "same")


@pytest.mark.parametrize("stated", ["uV", ""])
@pytest.mark.parametrize("dead", ["flicker", "noise", "two thirds"])
def test_a_dead_channel_is_not_taken_for_another_unit(tmp_path, stated, dead):
    x = noise(90, 100) / 400
    x = np.round(x * 15) / 30 if dead == "flicker" else x
    x[6000:] = brain(30) if dead == "two thirds" else x[6000:]
    signals = {"C4": x} if dead == "flicker" else {"C4": x, "C3": brain(90)}
    path = write_edf(tmp_path / "a.edf", signals, sfreq=100, unit=stated)
    np.testing.assert_allclose(read_recording(path, "C4").data[:, 0], x, atol=0.01)


def test_a_derivation_from_a_dead_electrode_is_passed_over():
    data = np.stack([np.zeros(9000), *(brain(90, seed) for seed in range(3))], 1)
    night = read_recording(data, sfreq=100, ch_names=["C4", "M1", "C3", "M2"])
    assert night.notes[0] == "Chose 'C3-M2' as the best EEG channel (C4-M1: C4 is flat)."


def test_the_users_unit_overrides(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    assert read_recording(path, unit="mV").data.std() == pytest.approx(20_000, rel=0.1)
    with pytest.raises(InputError, match="uV, mV, V"):
        read_recording(path, unit="kg")


def test_a_raw_and_the_files_that_mne_reads(tmp_path):
    import mne

    info = mne.create_info(["STI", "C4", "M1"], 10, ["stim", "eeg", "eeg"])
    raw = mne.io.RawArray(DATA[:, :3].T * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations([10], [5], ["BAD_ACQ_SKIP"]))
    expected = DATA[:, 1] - DATA[:, 2]
    expected[100:150] = np.nan
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    for source in (raw, tmp_path / "a_raw.fif"):
        assert list_channels(source) == ("STI", "C4", "M1")
        np.testing.assert_allclose(read_recording(source).data[:, 0], expected, atol=1e-3)


def test_dreems_hdf5(tmp_path):
    path = write_dreem(tmp_path / "a.h5", DATA[:, 0])
    night = read_recording(path, ["C3-M2", "EOG1"])
    assert night.sfreq == 10
    np.testing.assert_allclose(night.data, DATA[:, :1] * [1, -1], atol=1e-4)
    raw, rng = path.read_bytes(), np.random.default_rng(0)
    for keep in rng.integers(0, len(raw), 10):
        path.write_bytes(raw[:keep])
        with pytest.raises(InputError, match=r"a\.h5"):
            read_recording(path)


def test_a_slower_channel_is_brought_to_the_fastest_rate(tmp_path):
    import edfio

    def wave(rate):
        return 50 * np.sin(2 * np.pi * np.arange(60 * rate) / rate)

    signals = [edfio.EdfSignal(wave(r), r, label=k) for k, r in (("C4", 125), ("EOG(L)", 50))]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    data = read_recording(tmp_path / "a.edf", ["C4", "EOG(L)"]).data[250:-250]
    np.testing.assert_allclose(data[:, 1], data[:, 0], atol=0.02)


def test_an_array_is_left_unchanged_and_may_lie_either_way():
    volts = (DATA[:, :2] * 1e-6).astype(np.float32)
    before = volts.copy()
    np.testing.assert_array_equal(read_recording(volts, 10).data, read_recording(volts.T, 10).data)
    np.testing.assert_array_equal(volts, before)


@pytest.mark.parametrize(
    ("source", "message"),
    [(DATA, "sampling rate"), ("absent.edf", "does not exist"), (".", "folder"), (None, "path")],
)
def test_mistakes_are_named(source, message):
    with pytest.raises(InputError, match=message):
        read_recording(source)


def test_an_edf_becomes_epochs_without_any_heavy_import(tmp_path):
    code = (
        "import sys\n"
        "from sleepjax.data.preprocess import Preprocess\n"
        "from sleepjax.io.recordings import read_recording\n"
        "Preprocess().apply(read_recording(sys.argv[1]))\n"
        "assert not {'jax', 'mne', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, write_edf(tmp_path / "a.edf")], check=True)
