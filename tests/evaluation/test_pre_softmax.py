import numpy as np
import pytest
from scipy import special

from sleepjax.evaluation import slow_wave_correlation, slow_wave_power, softmax_alignment

LOGITS = np.random.default_rng(0).normal(size=(50, 5))


def test_power_is_that_of_the_slow_sine_alone():
    t = np.arange(600) / 20
    epoch = 7 + 10 * np.sin(2 * np.pi * 1.13 * t) + 30 * np.sin(2 * np.pi * 6 * t)
    assert slow_wave_power([epoch], 20)[0] == pytest.approx(10**2 / 2, rel=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_flat_epoch_has_no_power_at_any_level(dtype):
    assert not slow_wave_power(np.outer([0.1, 0.7, -123.4], np.ones(3000)).astype(dtype), 100).any()


def test_correlation_is_with_log_power_and_skips_flat_epochs():
    power = np.r_[0, np.exp(LOGITS[1:, 3])]
    post = np.corrcoef(special.softmax(LOGITS, 1)[1:, 3], LOGITS[1:, 3])[0, 1]
    expected = {"pre_softmax": 1, "post_softmax": post}
    assert slow_wave_correlation(LOGITS, power) == pytest.approx(expected)


def test_an_offset_for_each_epoch_shows_only_before_the_softmax():
    shifted = LOGITS + np.arange(50)[:, None]
    found = softmax_alignment(LOGITS, shifted)
    assert found["post_softmax"]["N2"] == pytest.approx(1)
    assert found["pre_softmax"]["N2"] == pytest.approx(np.corrcoef(LOGITS.T[2], shifted.T[2])[0, 1])
