import jax
import numpy as np
import pytest
from scipy import signal

from sleepjax.core import InputSpec
from sleepjax.methods.augment import Augmentation, notch, shift
from sleepjax.networks.layers.platform import tuned_for

SPEC = InputSpec(sfreq=20, ch_names=("EEG",), normalized=False)
OFF = {"scale": None, "shift_s": 0, "offset_uv": 0, "blank_s": 0, "noise_uv": 0, "notch_hz": None}
X = np.random.default_rng(0).normal(size=(200, 1, 600, 1)).astype("f4")


def views(**options):
    return np.asarray(
        jax.jit(Augmentation(**options), static_argnums=1)(X, SPEC, jax.random.key(0))
    )


def test_the_notch_is_scipys_recursive_filter():
    found = notch(X[:2, 0], np.array([3.0, 7.5]), 20)
    for row, x, centre in zip(found, X[:2, 0], (3.0, 7.5), strict=True):
        expected = signal.lfilter(*signal.iirnotch(centre, centre / 2, 20), x, axis=0)
        np.testing.assert_allclose(row, expected, atol=1e-3)


def test_a_shift_fills_with_zeros():
    x = np.tile(np.arange(1.0, 5)[:, None], (2, 1, 1))
    assert shift(x, np.array([1, -2]), 2)[..., 0].tolist() == [[0, 1, 2, 3], [3, 4, 0, 0]]


@pytest.mark.parametrize("reach", [0, 1, 2, 12, 13, 62])
def test_a_tpu_shifts_by_every_step_within_reach(reach):
    steps, x = np.arange(-reach, reach + 1), X[: 2 * reach + 1, 0, :40]
    padded = np.pad(x, ((0, 0), (reach, reach), (0, 0)))
    expected = [row[reach - step :][:40] for row, step in zip(padded, steps, strict=True)]
    with tuned_for("tpu"):
        np.testing.assert_array_equal(jax.jit(shift, static_argnums=2)(x, steps, reach), expected)


@pytest.mark.parametrize("name", OFF)
def test_each_change_hits_about_half_the_epochs(name):
    changed = views(**{key: off for key, off in OFF.items() if key != name}) != X
    assert 0.38 < changed.any((1, 2, 3)).mean() < 0.62
    if name == "blank_s":
        assert 50 < changed.sum(2).max() <= 60
