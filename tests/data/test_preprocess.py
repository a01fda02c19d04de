"""Filtering, resampling, scaling and flags, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import signal

from sleepjax.core import Flag, InputError, Recording
from sleepjax.core.config import to_dict
from sleepjax.data.preprocess import PRESETS, Preprocess, resolve_preprocess
from tests.nights import noise


def night(x, sfreq, names=("C4-M1",)):
    return Recording(data=np.reshape(x, (len(x), -1)), sfreq=sfreq, ch_names=names)


def tones(seconds, sfreq, freqs):
    t = np.arange(round(seconds * sfreq)) / sfreq
    return sum(20 * np.sin(2 * np.pi * f * t + f) for f in freqs)


def test_the_filter_is_a_butterworth_run_both_ways():
    x = noise(300, 2000)  # so fast that the digital design is the analogue one
    expected = x
    for edge, kind in ((0.3, "highpass"), (35, "lowpass")):
        expected = signal.sosfiltfilt(signal.butter(4, edge, kind, fs=2000, output="sos"), expected)
    got = Preprocess(sfreq=200, scale="none").apply(night(x, 2000))[0]
    np.testing.assert_allclose(got[1:-1].ravel(), expected[::10][6000:-6000], atol=0.03)


@pytest.mark.parametrize("sfreq", [64, 100, 125, 199.99, 256, 512])
def test_any_rate_gives_the_same_epochs_without_drift(sfreq):
    got = PRESETS["msms"].apply(night(tones(2405, sfreq, [0.5, 1.5]), sfreq))[0]
    expected = tones(2400, 100, [0.5, 1.5]).reshape(80, 3000, 1)
    np.testing.assert_allclose(got[1:-1], expected[1:-1], atol=1.5 if sfreq % 1 else 0.01)


def test_nothing_above_the_new_nyquist_frequency_is_aliased():
    got = PRESETS["msms"].apply(night(tones(120, 256, [60, 90]), 256))[0]
    assert np.abs(got[1:-1]).max() < 0.01


def test_the_hypnodensity_preset_removes_mains_and_scales_by_the_95th_percentile():
    preset = PRESETS["hypnodensity"]
    clean, hummed = (preset.apply(night(tones(300, 512, f), 512))[0] for f in ([3], [3, 50]))
    assert clean.shape == (10, 3840, 1)
    np.testing.assert_allclose(hummed[1:-1], clean[1:-1], atol=0.01)
    assert np.mean(np.abs(clean) <= 1) == pytest.approx(0.95, abs=0.01)


def test_the_default_scale_forgets_gain_and_offset():
    x = noise(300, 100)
    got = Preprocess().apply(night(x, 100))[0]
    low, median, high = np.quantile(got, [0.25, 0.5, 0.75])
    assert (median, high - low) == pytest.approx((0, 1), abs=1e-5)
    np.testing.assert_allclose(Preprocess().apply(night(7 * x + 3000, 100))[0], got, atol=1e-3)


def test_faults_are_flagged_and_do_not_spoil_their_neighbours():
    x = noise(300, 100).reshape(10, -1)
    faulty = x.copy()
    faulty[2], faulty[4], faulty[7] = 500, np.nan, np.clip(50 * x[7], -200, 200)
    steps = Preprocess(scale="none")
    got, flags = steps.apply(night(faulty.ravel(), 100))
    assert flags.tolist() == [
        0,
        0,
        Flag.FLAT,
        0,
        Flag.MISSING,
        0,
        0,
        Flag.CLIPPED | Flag.NOISE,
        0,
        0,
    ]
    assert not got[[2, 4]].any()
    expected = steps.apply(night(x.ravel(), 100))[0]
    np.testing.assert_allclose(got[[1, 3, 5], 20:-20], expected[[1, 3, 5], 20:-20], atol=5)


def test_a_dead_chin_electrode_costs_no_epoch():
    data = np.stack([noise(90, 100), np.zeros(9000)], 1)
    assert not Preprocess().apply(night(data, 100, ("C4-M1", "EMG chin")))[1].any()
    assert Preprocess().apply(night(data, 100, ("C4-M1", "C3-M2")))[1].all()


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_rebuilt_from_what_a_model_records(name):
    assert resolve_preprocess(to_dict(PRESETS[name])) == PRESETS[name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_toml_file_changes_a_preset(tmp_path, encoding):
    path = tmp_path / "steps.toml"
    path.write_text('preset = "adversarial"\r\nnotch = [59, 61]\r\nhighpass = "none"', encoding)
    expected = Preprocess(highpass=None, lowpass=40, notch=(59, 61), scale="spectrum", clip=None)
    assert resolve_preprocess(path) == expected


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("msm", "Did you mean 'msms'"),
        ({"high_pass": 1}, "Did you mean '.*highpass'"),
        ({"highpass": 40}, "under lowpass"),
        ({"sfreq": 100.01}, "whole number of samples"),
        ("absent.toml", "absent.toml"),
    ],
)
def test_mistakes_are_named(choice, message):
    with pytest.raises(InputError, match=message):
        resolve_preprocess(choice)
