import jax
import numpy as np
import pytest
import scipy.signal

from sleepjax.networks.layers.platform import tuned_for
from sleepjax.networks.layers.spectrogram import log_spectrogram, triangles


@pytest.mark.parametrize(("hop", "n_fft"), [(100, 256), (128, 256), (70, 256)])
@pytest.mark.parametrize("target", ["cpu", "tpu"])
def test_the_spectrogram_is_scipys(hop, n_fft, target):
    x = 20 * np.random.default_rng(0).normal(size=(2, 3000, 2)).astype("f4")
    window = np.hamming(2 * hop)
    *_, z = scipy.signal.stft(
        x, window=window, nperseg=2 * hop, nfft=n_fft, boundary=None, padded=False, axis=1
    )
    expected = 20 * np.log10(np.abs(z * window.sum())).transpose(0, 3, 2, 1)
    with tuned_for(target):
        found = jax.jit(log_spectrogram, static_argnums=1)(x, hop)
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_the_triangles_peak_where_the_authors_do():
    bank = triangles(32, 129)
    corners = np.floor(257 * np.linspace(0, 50, 34) / 100).astype(int)
    np.testing.assert_array_equal(bank.argmax(0), corners[1:-1])
    np.testing.assert_allclose(bank[corners[1] : corners[-2] + 1].sum(1), 1, atol=1e-6)
    assert not bank[[0, 128]].any()
