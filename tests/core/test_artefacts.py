"""Artefacts of known kind and place, in a simulated night."""

import numpy as np
import pytest
from scipy import signal

from sleepjax.core import NO_SIGNAL, Flag, Recording
from sleepjax.core.artefacts.seconds import measure
from sleepjax.core.liveness import pick_live
from sleepjax.data import Preprocess, Store
from sleepjax.data.front_end import preprocess_again
from sleepjax.data.simulate import simulate_night

N = 40
NIGHT = simulate_night(n_epochs=200)[0].data[:, 0].reshape(200, -1)[::5]
# Each epoch starts and ends at zero, so that the joins are smooth.
EEG = (NIGHT * signal.windows.tukey(3000, 0.01)).ravel()
HALF = np.arange(N) % 10 < 5


def white(t, seed=0):
    return np.random.default_rng(seed).normal(size=len(t))


def pink(t):
    spectrum = np.fft.rfft(white(t))
    x = np.fft.irfft(spectrum / np.sqrt(np.maximum(np.arange(len(spectrum)), 0.3 * t[-1])))
    return x / x.std()


def beats(t):
    return np.exp(-(((t + 0.03 * np.sin(t)) % 0.9 - 0.45) ** 2) / 0.015**2)


FAULTS = {
    "unplugged": (Flag.DISCONNECTED, lambda x, t: white(t)),
    "open and drifting": (Flag.DISCONNECTED, lambda x, t: pink(t) + 30 * np.sin(0.2 * t)),
    "last bit": (Flag.DISCONNECTED, lambda x, t: 20 * np.sign(white(t)) * (white(t, 1) > 0)),
    "noise": (Flag.NOISE, lambda x, t: x + 80 * white(t)),
    "pink noise": (Flag.NOISE, lambda x, t: x + 150 * pink(t)),
    "muscle": (Flag.NOISE, lambda x, t: x + 100 * np.diff(white(t), prepend=0) * (t % 3 < 2)),
    "pops": (Flag.MOVEMENT, lambda x, t: x + 400 * np.exp(-((t - 4) % 10) / 0.3)),
    "sway": (Flag.MOVEMENT, lambda x, t: x + 700 * np.sin(2 * np.pi * t)),
    "heartbeat": (Flag.HEARTBEAT | Flag.NOISE, lambda x, t: x + 150 * beats(t)),
}


def night(sfreq, fault=None, where=HALF, gain=1):
    x = signal.resample_poly(EEG, round(10 * sfreq), 1000).astype(float)
    t = np.arange(len(x)) / sfreq
    if fault:
        x = np.where(where[(t // 30).astype(int)], fault(x, t), x)
    return Recording(data=gain * x[:, None], sfreq=sfreq, ch_names=("C4-M1",))


def flags(*given, **named):
    return Preprocess().apply(night(*given, **named))[1]


@pytest.mark.parametrize("sfreq", [100, 199.5, 256])
def test_power_and_trace_are_those_of_a_known_tone(sfreq):
    t = np.arange(round(90 * sfreq)) / sfreq
    x = 500 + 20 * np.sin(2 * np.pi * 10 * t) + 100 * np.sin(2 * np.pi * 60 * t)
    seconds = measure(x.astype("f4"), sfreq, np.array([1]))
    assert seconds.spectrum[0, :20].sum() == pytest.approx(20**2 / 2, rel=0.01)
    expected = 500 + 20 * np.sin(2 * np.pi * 10 * np.arange(1920) / 64)
    np.testing.assert_allclose(seconds.trace[0], expected, atol=4 if sfreq % 1 else 0.7)


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.parametrize(("sfreq", "gain"), [(100, 1), (128, -1e-6), (256, 1e3)])
def test_half_a_night_of_each_fault_is_named_and_the_rest_is_spared(name, sfreq, gain):
    expected, fault = FAULTS[name]
    found = flags(sfreq, fault, gain=gain)
    assert (found[HALF] & expected == expected).all()
    assert not found[~HALF].any()


def test_ruined_epochs_reach_neither_the_scale_nor_their_neighbours():
    steps = Preprocess()
    expected = steps.apply(night(100, lambda x, t: np.nan * x))[0]
    for name in ("unplugged", "noise", "pops"):
        np.testing.assert_allclose(steps.apply(night(100, FAULTS[name][1]))[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        lambda x, t: x + 150 * np.sin(2 * np.pi * 0.8 * t),
        lambda x, t: x + 60 * np.sin(2 * np.pi * 10 * t),
        lambda x, t: x + 200 * np.exp(-(((t % 3 - 1.5) / 0.12) ** 2)),
        lambda x, t: x + 50 * white(t) * (t % 30 // 2 == 5),
        lambda x, t: 0.6 * x,
        lambda x, t: x + 20 * np.sin(2 * np.pi * 50 * t),
    ],
    ids=["slow waves", "alpha", "blinks", "a swallow", "low voltage", "faint hum"],
)
def test_what_a_sleeper_does_is_no_artefact(change):
    assert not flags(128, change).any()


@pytest.mark.parametrize("hz", [50, 60])
def test_hum_ruins_only_where_the_filter_lets_it_through(hz):
    humming = night(256, lambda x, t: x + 300 * np.sin(2 * np.pi * hz * t))
    x, found = Preprocess().apply(humming)
    assert found.tolist() == (HALF * Flag.HUM).tolist()
    np.testing.assert_allclose(x[:, 50:-50], Preprocess().apply(night(256))[0][:, 50:-50], atol=0.1)
    unfiltered = Preprocess(sfreq=None, lowpass=None).apply(humming)[1]
    assert unfiltered.tolist() == (HALF * (Flag.HUM | Flag.NOISE)).tolist()


def test_hum_is_found_where_the_rate_has_folded_it():
    found = Preprocess(lowpass=None).apply(night(100, lambda x, t: x + 99 * np.sin(377 * t)))[1]
    assert found.tolist() == (HALF * (Flag.HUM | Flag.NOISE)).tolist()


def test_a_steady_heartbeat_is_remarked_on_and_costs_no_epoch():
    found = flags(128, lambda x, t: x + 140 * beats(t), np.ones(N, bool))
    assert np.mean(found == Flag.HEARTBEAT) > 0.9
    assert not (found & NO_SIGNAL).any()


@pytest.mark.parametrize("share", [0.8, 1])
@pytest.mark.parametrize("name", ["unplugged", "open and drifting"])
def test_a_lead_that_is_off_for_most_of_the_night_does_not_set_its_level(name, share):
    off = np.arange(N) < share * N
    assert flags(128, FAULTS[name][1], off).tolist() == (off * Flag.DISCONNECTED).tolist()


def test_the_first_live_channel_is_picked_and_no_more_are_read():
    def channels():
        everywhere = np.ones(N, bool)
        for name, data in {
            "C4": night(100, FAULTS["last bit"][1], everywhere).data,
            "C3": night(100, lambda x, t: 30 * white(t), everywhere).data,
            "Cz": night(100, FAULTS["pops"][1]).data,
            "F4": night(100, gain=1e-3).data,
        }.items():
            yield Recording(data=data, sfreq=100, ch_names=(name,))
        pytest.fail("A channel after a good one was read.")

    best, passed = pick_live(channels())
    assert best.ch_names == ("F4",)
    assert passed == {"C4": "disconnected", "C3": "only noise", "Cz": "movement"}
    assert pick_live([]) == (None, {})


def test_a_store_is_not_judged_again_at_another_rate():
    x = white(np.zeros(9000)).reshape(3, 3000, 1).astype("f4")
    store = Store.of_night(Preprocess().spec(["C4-M1"]), x, np.zeros(3, "u1"))
    assert preprocess_again(store, Preprocess(sfreq=50)).x.any(1).all()
