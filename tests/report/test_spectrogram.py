import numpy as np
from scipy import signal

from sleepjax.report.spectrogram import spectrogram


def test_it_matches_welch():
    x = 500 + 20 * np.random.default_rng(0).normal(size=(70, 3000)).astype(np.float32)
    freqs, decibels = spectrogram(x.ravel(), 100, 70)
    expected_freqs, power = signal.welch(x, 100, nperseg=300, noverlap=0)
    np.testing.assert_allclose(freqs, expected_freqs[1:91])
    np.testing.assert_allclose(decibels, 10 * np.log10(power[:, 1:91]), atol=1e-2)


def test_flat_missing_and_absent_epochs_are_nan():
    x = np.random.default_rng(0).normal(size=(3, 600))
    x[0], x[1, 7] = 0.1, np.nan
    _, decibels = spectrogram(x.ravel(), 20, 4)
    assert np.isnan(decibels).mean(1).tolist() == [1, 1, 0, 1]
