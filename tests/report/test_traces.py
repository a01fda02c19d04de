"""The signal in a night's page, read back as the page's script reads it."""

import base64
import json
import re

import numpy as np
import pytest

from sleepjax.core import Hypnodensity, Recording
from sleepjax.report import night_report
from sleepjax.report.traces import pack_traces
from sleepjax.report.viewer import most_wanted


def microvolts(packed):
    codes = np.frombuffer(base64.b64decode(packed["codes"]), np.int8)
    codes = codes.reshape(-1, len(packed["channels"]), packed["samples"])
    knees = np.array([[channel["knee"]] for channel in packed["channels"]])
    return np.where(codes == -128, np.nan, knees * np.sinh(codes * packed["step"]))


def waves(t):
    return 60 * np.sin(2 * np.pi * 1.5 * t) + 15 * np.sin(2 * np.pi * 13 * t)


@pytest.mark.parametrize("sfreq", [64, 100, 256, 500])
@pytest.mark.parametrize("gain", [1e-3, 1])
def test_waves_keep_their_size_and_time_and_lose_their_offset(sfreq, gain):
    x = gain * (waves(np.arange(90 * sfreq) / sfreq) + 900)
    recording = Recording(data=x[:, None], sfreq=sfreq, ch_names=["C3"])
    found = microvolts(pack_traces(recording, np.arange(3), 10**6))[1, 0]
    rate = min(sfreq, 100)
    np.testing.assert_allclose(found / gain, waves(30 + np.arange(30 * rate) / rate), atol=2.5)


def test_a_gap_stays_a_gap():
    x = waves(np.arange(12_000) / 200)
    x[7000:7400] = np.nan
    recording = Recording(data=x[:, None], sfreq=200, ch_names=["C3"])
    found = microvolts(pack_traces(recording, np.arange(2), 10**6))
    assert np.flatnonzero(np.isnan(found)).tolist() == list(range(3500, 3700))


@pytest.mark.parametrize(
    ("n_bytes", "names", "samples", "kept"),
    [
        (10**6, ["C3", "C4", "LOC", "Chin"], 3000, [[0, 10]]),
        (80_000, ["C3", "LOC", "Chin"], 2000, [[0, 10]]),
        (22_000, ["C3"], 1650, [[0, 10]]),
        (8_000, ["C3"], 1500, [[3, 6], [8, 9]]),
        (0, ["C3"], 1500, []),
    ],
)
def test_rate_then_channels_then_wake_give_way(n_bytes, names, samples, kept):
    data = np.random.default_rng(0).normal(size=(30_000, 4))
    recording = Recording(data=data, sfreq=100, ch_names=["C3", "C4", "LOC", "Chin"])
    logits = 9 * np.eye(5)[[0, 0, 0, 2, 2, 2, 0, 0, 0, 0]]
    logits[8] /= 9
    packed = pack_traces(recording, most_wanted(Hypnodensity(logits=logits)), n_bytes)
    assert len(packed["codes"]) <= n_bytes
    assert [channel["name"] for channel in packed["channels"]] == names
    assert (packed["samples"], packed["kept"]) == (samples, kept)


def test_five_days_of_doubt_fit_into_10_mb_and_the_signal_can_be_left_out():
    random, n = np.random.default_rng(0), 5 * 2880
    night = Hypnodensity(logits=random.normal(size=(n, 5)), flags=random.choice([0, 2, 16], n))
    data = random.standard_normal((n * 510, 1), np.float32)
    recording = Recording(data=data, sfreq=17, ch_names=["C3"])
    page = night_report(night, name="a", recording=recording)
    assert 9e6 < len(page.encode()) < 10e6
    assert json.loads(re.search(r'id="signal">(.*?)<', page)[1])["kept"]
    short = Hypnodensity(logits=night.logits[:9])
    assert 'id="codes"' not in night_report(short, name="a", recording=recording, signal=False)
