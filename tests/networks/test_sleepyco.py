import jax
import numpy as np
import pytest

from sleepjax.core import InputSpec
from sleepjax.networks.addons.probe import LinearProbe
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.mode import Mode

SPEC = InputSpec(sfreq=20, ch_names=("EEG",))
JOINED = {"joined": True, "predict": "last", "window": 4, "layers": 1}


def test_joined_epochs_still_give_one_embedding_each():
    network = Architecture.named("sleepyco", SPEC, "small", JOINED).build()
    output = jax.eval_shape(network, np.zeros((2, 8, 600, 1), "f4"))
    assert [m.shape[:2] for m in output.maps] == [(2, 2)] * 3
    assert [e.shape for e in output.embeddings] == [(2, 8, d) for d in network.encoder.dims]
    assert output.logits.shape == (2, 2, 5)
    assert list(network.positions(8)) == [3, 7]
    steps = np.arange(6, dtype="f4").reshape(1, 1, 6, 1)
    assert network.pool((steps,))[0].ravel() == pytest.approx([1 / 3, 5 / 3, 10 / 3, 14 / 3])


def test_a_linear_probe_reads_lone_epochs():
    architecture = Architecture.named("sleepyco", SPEC, "small", JOINED).with_addons(LinearProbe())
    output = jax.eval_shape(architecture.build(), np.zeros((2, 3, 600, 1), "f4"))
    assert output.logits.shape == (2, 3, 5)


def test_the_loss_is_the_sum_over_three_levels():
    classifier = Architecture.named("sleepyco", SPEC, "small").build().classifier
    features = np.random.default_rng(0).normal(size=(1, 1, 144)).astype("f4")
    logits = features.reshape(3, 48) @ classifier.linear.kernel[...] + classifier.linear.bias[...]
    expected = (np.log(np.exp(logits).sum(1)) - logits[:, 2]).sum()
    loss = classifier.loss(features, None, np.array([[2]]), Mode())
    assert float(loss) == pytest.approx(float(expected), rel=1e-5)
