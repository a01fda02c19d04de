"""RobustSleepNet and AnySleep against their authors' values, and with channels that fail."""

import csv

import jax
import numpy as np
import pytest
from scipy import signal

from sleepjax.core import InputSpec, Recording
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.preprocess import PRESETS
from sleepjax.inference import TrainedModel
from sleepjax.networks import Architecture, Mode, import_weights, split
from sleepjax.pretrained import MODELS, load_model

NARROW = (6, 7, 9, 10, 11, 12, 15, 18, 20, 24, 28, 33, 40)


@pytest.fixture(scope="module")
def robust(shared):
    return np.load(shared / "pretrained" / "robustsleepnet" / "reference.npz")


@pytest.fixture(scope="module")
def anysleep(shared):
    return np.load(shared / "pretrained" / "anysleep" / "reference.npz")


def preprocessed(name, x, sfreq):
    """The authors look for no artefacts, and white noise is one."""
    recording = Recording(data=x[:, None], sfreq=sfreq, ch_names=("C3",))
    return PRESETS[name].apply_to_each(recording, artefacts=False)[0].ravel()


def close(found, expected, tolerance):
    np.testing.assert_allclose(np.squeeze(found), np.squeeze(expected), atol=tolerance, rtol=0)


def test_robustsleepnets_preprocessing_is_its_authors(robust):
    x = robust["pre_input"].copy()
    close(preprocessed("robustsleepnet", x, 128), robust["pre_output"], 1e-4)
    x[20000:20064] += 30
    x[60000:60064] -= 30
    close(preprocessed("robustsleepnet", x, 128), robust["pre_output_spiked"], 1e-4)


def test_anysleeps_preprocessing_is_its_authors(anysleep):
    close(preprocessed("anysleep", anysleep["pre_input"], 100), anysleep["pre_output"], 1e-4)


@pytest.mark.parametrize("sfreq", [50, 100])
def test_filtering_by_the_hour_gives_what_one_pass_gives(sfreq):
    x = np.random.default_rng(0).normal(size=250 * 30 * sfreq).astype("f4")
    band = ([0.2, 30], "bandpass") if sfreq > 60 else (0.2, "highpass")
    whole = signal.resample_poly(signal.filtfilt(*signal.butter(2, *band, fs=sfreq), x), 60, sfreq)
    low, middle, high = np.percentile(whole, [25, 50, 75])
    close(preprocessed("robustsleepnet", x, sfreq), (whole - middle) / (high - low), 1e-4)


def test_a_large_offset_does_not_ruin_a_channel_for_anysleep():
    x = np.random.default_rng(0).normal(size=3840).astype("f4")
    close(preprocessed("anysleep", x + 100, 128), preprocessed("anysleep", x, 128), 1e-3)


@pytest.mark.parametrize("case", ["one", "three"])
def test_robustsleepnet_gives_its_authors_values(robust, case):
    network, x = load_model("robustsleepnet:0dfcee73").network(), robust[f"{case}_input"]
    spectra, output = jax.jit(lambda x: (network.encoder.spectrogram(x)[0], network(x)))(x.mT[None])
    close(spectra[0].transpose(0, 2, 3, 1), robust[f"{case}_spectrogram"], 2e-2)
    close(output.maps[0], robust[f"{case}_attended"], 1e-2)
    close(output.embeddings[-1], robust[f"{case}_embeddings"], 2e-3)
    close(output.logits, robust[f"{case}_logits"], 1e-3)


def test_all_seven_give_their_authors_logits(robust):
    members, x = load_model("robustsleepnet").members, robust["three_input"].mT[None]
    read = jax.jit(lambda network: network(x).logits[0])
    close([read(member.network()) for member in members], robust["three_logits_all"], 1e-3)


def test_a_recording_padded_as_the_authors_pad_it_gives_their_probabilities(robust):
    # Not quite zeros, which we would leave out of each window's statistics.
    x = np.pad(robust["pre_output"].reshape(25, 1800, 1), ((20, 20), (0, 0), (0, 0)))
    rows = np.arange(45)[:, None] + np.arange(21)
    network = load_model("robustsleepnet:0dfcee73").network()
    logits = jax.jit(lambda x: network(x).logits)(np.where(x == 0, 1e-30, x)[rows])
    each = softmax(np.asarray(logits))
    close(
        [each[rows == row].mean(0) for row in range(20, 45)], robust["padded_probabilities"], 1e-4
    )


@pytest.mark.parametrize(("case", "epochs"), [("one", 5), ("three", 7)])
def test_anysleep_gives_its_authors_values(shared, anysleep, case, epochs):
    spec, x = InputSpec(sfreq=128, ch_names=("EEG",)), anysleep[f"{case}_input"]
    network = Architecture.named("anysleep", spec, "paper", {"widths": NARROW, "window": epochs})
    network = import_weights(network.build(), shared / "pretrained" / "anysleep" / "random.pth")

    @jax.jit
    def read(x):
        levels = network.encoder.levels(x[None], Mode())
        return levels[0], levels[4], network(x.reshape(1, epochs, 3840, -1)).logits

    bottom, decoder3, logits = read(x)
    close(bottom.mT, anysleep[f"{case}_bottom"], 1e-4)
    close(decoder3.mT, anysleep[f"{case}_decoder3"], 1e-4)
    close(logits, anysleep[f"{case}_logits"], 1e-4)


def test_every_published_tensor_of_anysleep_has_its_place(shared):
    with (shared / "pretrained" / "anysleep" / "keys.tsv").open() as file:
        shapes = {
            row["key"]: row["shape"].split(",") for row in csv.DictReader(file, delimiter="\t")
        }
    state = {key: np.ones([int(n) for n in shape if n]) for key, shape in shapes.items()}
    network = Architecture.named("anysleep", InputSpec(sfreq=128, ch_names=("EEG",))).build()
    assert all(
        (a == 1).all() for part in split(import_weights(network, state)) for a in part.values()
    )


@pytest.mark.parametrize("name", ["robustsleepnet", "anysleep"])
def test_the_size_is_the_published_one(name):
    model = TrainedModel.fresh(Architecture.named(name, PRESETS[name].spec(["EEG"])))
    listed = MODELS[name].parameters // max(len(MODELS[name].members), 1)
    assert sum(a.size for a in model.params.values()) == listed
    assert listed == {"robustsleepnet": 180_343, "anysleep": 3_157_856}[name]


@pytest.mark.parametrize("name", ["robustsleepnet", "anysleep"])
def test_neither_the_order_of_channels_nor_a_dead_one_changes_anything(name):
    spec = InputSpec(sfreq=4, ch_names=("EEG",))
    options = {"window": 2} | ({"widths": (4, 4, 4)} if name == "anysleep" else {})
    network = Architecture.named(name, spec, "small", options).build()
    x = np.random.default_rng(0).normal(size=(1, 2, 120, 2)).astype("f4") * np.float32([1, 3])
    read = jax.jit(lambda x: network(x).logits)
    close(read(np.concatenate([x[..., ::-1], 0 * x[..., :1]], -1)), read(x), 1e-5)
    assert abs(read(x * np.float32([1, 0])) - read(x)).max() > 1e-4
