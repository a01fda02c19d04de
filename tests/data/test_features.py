"""The 19 features, the night-relative ones, and stores that are turned into either."""

import dataclasses

import numpy as np
import pytest
import pywt
from scipy import signal

from sleepjax import Flag, InputError, SleepjaxWarning, Store
from sleepjax.core import InputSpec
from sleepjax.data.features import BANDS_HZ, FEATURE_NAMES, compute_features
from sleepjax.data.front_end import as_input
from sleepjax.data.relative import RELATIVE_NAMES, relate_to_night

PLAIN, RELATIVE = (InputSpec(feature_names=n) for n in (FEATURE_NAMES, RELATIVE_NAMES))
RNG = np.random.default_rng(0)
EEG = signal.lfilter([1], [1, -0.9], RNG.normal(0, 10, (40, 3000))) * RNG.uniform(1, 3, (40, 1))
SOUND = np.zeros(len(EEG), np.uint8)


def waveforms(x, **spec):
    spec = {"sfreq": x.shape[1] / 30, "ch_names": ("C3",), "normalized": False, **spec}
    return Store.of_night(InputSpec(**spec), x.reshape(*x.shape[:2], -1), SOUND)


def test_features_match_the_reference(shared):
    with np.load(shared / "reference" / "features.npz") as case:
        assert tuple(case["feature_names"]) == FEATURE_NAMES
        np.testing.assert_allclose(compute_features(case["x"]), case["features"], atol=1e-4)


def test_features_follow_their_definition_in_scipy():
    def entropy(power):
        shares = power / (power.sum() + 1)
        return -np.sum(shares * np.log(shares + 1e-12))

    squares = [c**2 for c in pywt.wavedec(EEG[-1], "db4", level=5)]
    freqs, _, frames = signal.stft(EEG[-1], 100, nperseg=200)
    power = np.mean(np.abs(frames) ** 2, 1)
    bands = [power[(freqs >= a) & (freqs <= b)].sum() / power.sum() for a, b in BANDS_HZ.values()]
    edge = freqs[np.searchsorted(power.cumsum(), 0.95 * power.sum())]
    energies = np.log([s.sum() for s in squares])
    expected = [*energies, *map(entropy, squares), *np.log(bands), entropy(power), edge]
    np.testing.assert_allclose(compute_features(EEG)[-1], expected, atol=1e-4)


def test_another_rate_gives_the_same_band_shares():
    faster = signal.resample_poly(EEG, 2, 1, axis=1)
    np.testing.assert_allclose(
        compute_features(faster)[:, 12:17], compute_features(EEG)[:, 12:17], atol=0.05
    )


@pytest.mark.parametrize("gain", [0.5, -1, 50])
def test_relative_features_ignore_gain_and_sign(gain):
    before, after = (relate_to_night(compute_features(x), SOUND) for x in (EEG, gain * EEG))
    assert before.shape == (len(EEG), len(RELATIVE_NAMES))
    np.testing.assert_allclose(after, before, atol=2e-3)


def test_flagged_epochs_do_not_describe_their_night():
    features = compute_features(np.r_[EEG, np.zeros((60, 3000))])
    found = relate_to_night(features, np.r_[SOUND, np.full(60, Flag.FLAT)])
    assert np.isfinite(found).all()
    np.testing.assert_array_equal(found[:40], relate_to_night(features[:40], SOUND))


def test_a_store_is_converted_in_one_step_or_two():
    store = waveforms(EEG)
    plain = as_input(PLAIN, store)
    np.testing.assert_array_equal(plain.x, compute_features(EEG))
    np.testing.assert_array_equal(as_input(RELATIVE, store).x, as_input(RELATIVE, plain).x)
    assert plain.spec.ch_names == ("C3",)
    assert as_input(PLAIN, plain) is plain
    assert as_input(InputSpec(feature_names=("other",)), store) is store


def test_a_store_that_does_not_suit_the_model_is_named():
    with pytest.warns(SleepjaxWarning, match="20 Hz.*needs 90 Hz"):
        as_input(RELATIVE, waveforms(EEG[:, ::5]), {})
    scaled = dataclasses.replace(waveforms(EEG), preprocessing={"preset": "default"})
    with pytest.warns(SleepjaxWarning, match="--preprocess none --sfreq 100"):
        as_input(PLAIN, scaled, {})
    with pytest.raises(InputError, match="one --channel"):
        as_input(PLAIN, waveforms(np.stack([EEG, EEG], -1), ch_names=("C3", "C4")))
