import numpy as np
from scipy import signal

from sleepjax.core import Recording
from sleepjax.data.preprocess import PRESETS


def test_the_adversarial_papers_spectrogram_has_one_mean_in_every_bin_whatever_the_recorder():
    rng = np.random.default_rng(0)
    eeg = 20 * signal.lfilter([1], [1, -0.9], rng.normal(size=60_000))
    other = 3 * np.convolve(eeg, [0.2, 1, 0.2], "same")
    first, second = (
        PRESETS["adversarial"].apply(Recording(data=x[:, None], sfreq=100, ch_names=("C4",)))[0]
        for x in (eeg, other)
    )
    power = signal.spectrogram(first[..., 0], 100, "hamming", 200, 100, detrend=False)[2]
    assert np.ptp(10 * np.log10(power[:, 2:90]).mean((0, 2))) < 1  # In dB, from 1 to 45 Hz.
    assert np.std(first - second) < 0.03 * first.std()
