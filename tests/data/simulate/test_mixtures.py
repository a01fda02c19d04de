import numpy as np
import pytest
from scipy.signal import fftconvolve

from sleepjax.core import InputError
from sleepjax.data.simulate import relabel, simulate_mixtures


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return simulate_mixtures(tmp_path_factory.mktemp("mix"), n_recordings=12, n_epochs=40, tau=0.5)


@pytest.mark.parametrize("first_product", ["square", "cross"])
def test_a_recording_is_the_papers_model_computed_the_long_way(tmp_path, first_product):
    found = simulate_mixtures(tmp_path, n_recordings=1, n_epochs=20, first_product=first_product)
    rng, n = np.random.default_rng([0, 0, 0]), np.arange(60_000)
    hz = np.array([2.5, 6, 11]) + rng.uniform(-0.5, 0.5, 3)
    phase, shift = rng.random((2, 3))
    high, width = rng.uniform(0.5, 1, 3), rng.uniform(1 / 20, 1 / 4, 3)
    amplitude = np.empty((len(n), 3))
    for k in range(3):
        square = np.where(np.cos(2 * np.pi * (n / len(n) + shift[k])) > 0, high[k], 0.01)
        window = np.hanning(round(width[k] * len(n)))
        smooth = fftconvolve(np.tile(square, 3), window / window.sum(), "same")
        amplitude[:, k] = smooth[len(n) : -len(n)]
    a, b, c = (amplitude * np.sin(2 * np.pi * (hz * n[:, None] / 100 + phase))).T
    product = a * a if first_product == "square" else a * b
    x = [0.3 * product + 0.7 * c, 0.6 * a + 0.4 * b * c, 0.4 * a + 0.5 * b + 0.1 * c * c]
    np.testing.assert_allclose(found.x.reshape(-1, 3).T, x, atol=1e-3)
    mixture = (amplitude / amplitude.sum(1, keepdims=True)).reshape(20, -1, 3).mean(1)
    np.testing.assert_allclose(found.annotations["mixture"], mixture, atol=1e-3)
    assert found.simulated and found.spec.n_classes == 3


def test_labels_follow_the_tempered_mixture(store):
    squared = store.annotations["mixture"] ** 2
    expected = squared / squared.sum(1, keepdims=True)
    np.testing.assert_allclose(store.annotations["label_distribution"], expected, atol=1e-6)
    draws = np.mean([np.eye(3)[relabel(store, tau=0.5, seed=s).y] for s in range(400)], 0)
    assert np.abs(draws - expected).max() < 0.11
    assert (relabel(store, tau=0).y == squared.argmax(1)).all()


def test_relabelling_equals_simulating_again(store, tmp_path):
    again = simulate_mixtures(tmp_path, n_recordings=12, n_epochs=40, tau=1)
    relabelled = relabel(store.path, tau=1)
    np.testing.assert_array_equal(again.x, store.x)
    np.testing.assert_array_equal(again.y, relabelled.y)
    assert (relabelled.y != store.y).any()
    assert relabelled.fingerprint() != store.fingerprint()


def test_bad_input_is_refused(store):
    with pytest.raises(InputError, match="tau"):
        relabel(store, tau=-1)
    with pytest.raises(InputError, match="no true mixtures"):
        relabel(store.unlabelled(), tau=1)
