import jax
import numpy as np
import pytest
from scipy.special import softmax

from sleepjax.core import InputError, InputSpec
from sleepjax.networks.addons.domain_attention import DomainAttention
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.variables import Skeleton, split

SPEC = InputSpec(sfreq=20, ch_names=("EEG",))
VECTORS = InputSpec(feature_names=("a", "b", "c"))


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 153_322),
        ({"attention": "shared"}, 153_322 - 16_512),
        ({"attention": "none", "classifiers": 1}, 83_168 + 18_565),
    ],
)
def test_adast_has_the_published_size(options, count):
    architecture = Architecture.named("adast", InputSpec(sfreq=100, ch_names=("EEG",)))
    architecture = architecture.with_addons(DomainAttention(**options))
    assert sum(array.size for array in split(architecture.build())[0].values()) == count
    assert Architecture.from_dict(architecture.to_dict()) == architecture


@pytest.mark.parametrize(
    ("name", "spec"), [("adast", SPEC), ("hypnodensity", SPEC), ("features", VECTORS)]
)
def test_each_domain_uses_only_its_own_attention(name, spec):
    network = Architecture.named(name, spec, "small").with_addons(DomainAttention()).build()
    skeleton, (params, stats) = Skeleton(network), split(network)
    x = np.random.default_rng(0).normal(size=(2, network.window, *spec.shape)).astype("f4")

    @jax.jit
    def both(params):
        return [skeleton.bind(params, stats)(x, Mode(source=s)).logits for s in (True, False)]

    source, target = both(params)
    np.testing.assert_allclose(source, target, atol=1e-6)
    moved = both({k: 30 * v if "/source/" in k else v for k, v in params.items()})
    assert np.abs(moved[0] - source).max() > 1e-6
    np.testing.assert_array_equal(moved[1], target)


def test_two_classifiers_average_probabilities_and_add_losses():
    network = Architecture.named("features", VECTORS, "small").build()
    own = network.classifier.linear.kernel[...]
    DomainAttention().attach(network, np.random.default_rng(0))
    classifier = network.classifier
    np.testing.assert_array_equal(classifier.kernels()[0], own)
    features = np.random.default_rng(0).normal(size=(1, 1, len(own))).astype("f4")
    p = softmax(np.asarray(classifier.each(features)), -1)
    logits = classifier(features, Mode())
    np.testing.assert_allclose(np.exp(logits), p.mean(0), rtol=1e-5)
    loss = classifier.loss(features, logits, np.array([[3]]), Mode())
    np.testing.assert_allclose(loss, -np.log(p[..., 3]).sum(), rtol=1e-5)


def test_unknown_options_are_refused():
    with pytest.raises(InputError, match="classifiers must be one of"):
        DomainAttention(classifiers=3)
