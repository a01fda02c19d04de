"""Each network's published size, and the parts of its own loss."""

import jax
import numpy as np
import pytest
from scipy.special import log_softmax

from sleepjax.core import InputError, InputSpec
from sleepjax.networks import Architecture, Mode, Output, split

EEG = InputSpec(sfreq=100, ch_names=("Fpz-Cz",))
THREE = InputSpec(sfreq=100, ch_names=("C3", "EOG left", "C4"))
SLOW = InputSpec(sfreq=20, ch_names=("Fpz-Cz",))


def small(name, spec=SLOW, **options):
    return Architecture.named(name, spec, "small", options).build()


@pytest.mark.parametrize(
    ("name", "preset", "count"),
    [
        ("sleepyco", "paper", 2_265_419),
        ("adast", "paper", 83_168 + 16_512 + 18_565),
        ("seqsleepnet", "paper", 169_938),
        ("tinysleepnet", "paper", 1_516_293),
        ("deepsleepnet", "paper", 22_645_637),
        ("recsleepnet", "paper", 859_909),
        ("attnsleep", "paper", 509_825),
        ("hypnodensity", "paper", 39_904 + 645),
        # Less the outputs for "start" and "end", and the code of "end".
        ("sleepeegnet", "paper", 2_642_438 - 2 * 64 - 10),
        # Less the second bias of each of PyTorch's LSTMs.
        ("tinysleepnet", "sf-uida", 413_824 + 132_096 + 10_496 - 4 * 128),
        ("recsleepnet", "sf-uida", 676_096 + 526_336 + 41_472 - 4 * 256),
        ("deepsleepnet", "sf-uida", 1_271_296 + 9_192_576 + 10_496 - 16 * 512),
    ],
)
def test_parameter_counts(name, preset, count):
    network = Architecture.named(name, THREE if preset == "sf-uida" else EEG, preset).build()
    assert sum(array.size for array in split(network)[0].values()) == count


@pytest.mark.parametrize(
    ("name", "preset", "steps"),
    [
        ("seqsleepnet", "paper", [29, 29, 1]),
        ("tinysleepnet", "sf-uida", [37, 30, 23, 16, 1]),
        ("recsleepnet", "sf-uida", [61, 54, 47, 40, 1]),
        ("deepsleepnet", "sf-uida", [63 + 16, 64 + 15, 65 + 14, 23, 1]),
    ],
)
def test_steps_at_each_depth(name, preset, steps):
    network = Architecture.named(name, THREE, preset, {"hidden": 4}).build()
    maps = jax.eval_shape(lambda x: network.encode(x, Mode()), np.zeros((1, 3000, 3), "f4"))
    assert [m.shape[1] for m in maps] == steps


@pytest.mark.parametrize(
    ("name", "is_decayed"),
    [
        ("tinysleepnet", lambda path, array: array.ndim == 3 and path.startswith("encoder")),
        ("deepsleepnet", lambda path, array: array.shape == (12, 1, 24)),
        ("seqsleepnet", lambda path, array: "gains" not in path),
        ("sleepeegnet", lambda path, array: array.ndim > 1),
    ],
)
def test_l2_covers_the_published_weights(name, is_decayed):
    network = small(name, l2=0.5)
    params = jax.device_get(split(network)[0])
    squares = sum((array**2).sum() for path, array in params.items() if is_decayed(path, array))
    penalty = jax.jit(lambda network: network.penalty(None, Mode()))(network)
    assert float(penalty) == pytest.approx(squares / 4, rel=1e-4)


def test_the_reconstruction_is_of_the_bodys_first_map():
    branch = {"padding": [0, 0, 0, 0]}
    network = small("recsleepnet", branch=branch, reconstruction=0.5, norm=False)
    first = np.random.default_rng(0).random((1, 2, 9, 48), "f4")
    # Without a bias, the decoder makes nothing from nothing.
    maps = (None, first, np.zeros((1, 2, 5, 48), "f4"), None)
    penalty = jax.jit(lambda: network.penalty(Output(maps, (), None, None), Mode()))()
    assert float(penalty) == pytest.approx(0.5 * (first**2).mean(), rel=1e-4)


def test_stage_weights_go_by_name():
    spec = InputSpec(sfreq=20, ch_names=("C4",), class_names=("N1", "deep", "W"))
    classifier = small("tinysleepnet", spec, stage_weights=[2, 3, 5, 7, 11]).classifier
    logits = np.random.default_rng(0).normal(size=(1, 4, 3)).astype("f4")
    loss = jax.jit(lambda y: classifier.loss(None, logits, y, Mode()))(np.array([[0, 1, 2, -1]]))
    expected = np.average(-np.diag(log_softmax(logits[0], -1)), weights=[3, 1, 2])
    assert float(loss) == pytest.approx(expected, rel=1e-5)


def test_sf_uidas_deepsleepnet_keeps_kinds_of_channel_apart():
    network = small("deepsleepnet", THREE, wiring="sf-uida")
    assert network.encoder.groups == ((0, 2), (1,))


def test_the_decoder_is_taught_in_its_loss_and_greedy_in_its_logits():
    network = small("sleepeegnet", layers=2, window=4)
    decoder = network.classifier
    features = np.random.default_rng(0).normal(size=(2, 4, network.context.dim)).astype("f4")
    decode, y = jax.jit(decoder.decode), np.array([[2, 2, 0, -1], [-1] * 4])
    greedy = np.array(jax.jit(lambda: decoder(features, Mode()))())
    codes = np.eye(6, 5, dtype="f4")
    np.testing.assert_allclose(decode(features, codes[greedy.argmax(-1)]), greedy, atol=1e-6)

    taught, other = (
        np.array(decode(features, codes[labels])) for labels in (y, y + np.array([0, 1, 0, 0]))
    )
    np.testing.assert_array_equal(taught[:, :2], other[:, :2])
    assert (taught[:, 2] != other[:, 2]).any()
    log_p = log_softmax(taught[0], -1)
    loss = jax.jit(lambda: decoder.loss(features, None, y, Mode()))()
    assert float(loss) == pytest.approx(-log_p[:2, 2].mean() - log_p[2, 0], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tinysleepnet", {"hidden": 0}, "hidden must be above 0"),
        ("tinysleepnet", {"stem_dropout": 1}, r"must lie in \[0, 1\)"),
        ("tinysleepnet", {"stage_weights": [0] * 5}, "needs a value above 0"),
        ("tinysleepnet", {"branch": {"pools": [900, 2], "padding": [0] * 4}}, "leave nothing"),
        ("deepsleepnet", {"fine": {"padding": [0, -1, 0, 0]}}, "must not be negative"),
        ("recsleepnet", {"convolutions": 1}, "nothing to reconstruct"),
        ("recsleepnet", {"branch": {"padding": [0, 0, 9, 0]}}, "cannot undo"),
        ("seqsleepnet", {"frame_s": 40}, "fit into an epoch"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        small(name, **options)
