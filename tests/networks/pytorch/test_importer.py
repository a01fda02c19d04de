import jax
import numpy as np
import pytest

from sleepjax.core import InputError, InputSpec, SleepjaxWarning
from sleepjax.networks import import_weights
from sleepjax.networks.addons.domain_attention import DomainAttention
from sleepjax.networks.addons.probe import LinearProbe
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.variables import split

SPEC = InputSpec(sfreq=100, ch_names=("Fpz-Cz",), normalized=False)


def reference(shared, name, *addons):
    """The reference values of a network, and that network with their weights."""
    values = dict(np.load(shared / "reference" / f"{name}.npz"))
    weights = {k.replace("weights/", "module."): v for k, v in values.items() if "weights/" in k}
    network = Architecture.named(name, SPEC).with_addons(*addons).build()
    return values, import_weights(network, weights)


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs).max(), rtol=0)


def test_sleepyco_matches_the_authors(shared):
    values, network = reference(shared, "sleepyco")
    x = values["x"].astype("f4").reshape(2, 10, 3000, 1)
    output = jax.jit(lambda network, x: network(x))(network, x)
    theirs = np.stack([values[f"logits_c{level}"] for level in (3, 4, 5)], 1)
    assert_close(network.classifier.by_level(output.features)[:, 0], theirs)
    assert_close(output.logits[:, 0], theirs.sum(1))
    _, c4, c5 = jax.jit(lambda network, x: network.encode(x, Mode()))(network, x[:, 0])
    assert_close(c4.swapaxes(1, 2), values["first_epoch_c4"])
    assert_close(c5.swapaxes(1, 2), values["first_epoch_c5"])


def test_adast_matches_the_authors(shared):
    values, network = reference(shared, "adast", DomainAttention(combine="max"))
    x = values["x_target"].astype("f4").reshape(5, 1, 3000, 1)
    output = jax.jit(lambda network, x: network(x))(network, x)
    theirs = np.stack([values["eval_target_logits_1"], values["eval_target_logits_2"]])
    assert_close(output.features[:, 0], values["eval_target_features"])
    assert_close(network.classifier.each(output.features[:, 0]), theirs)
    assert_close(output.logits[:, 0], theirs.max(0))


def test_attnsleep_matches_the_authors(shared):
    values, network = reference(shared, "attnsleep")
    x = values["x"].astype("f4").reshape(4, 1, 3000, 1)
    output = jax.jit(lambda network, x: network(x))(network, x)
    assert_close(output.maps[-1][:, 0].swapaxes(1, 2), values["features"])
    assert_close(output.logits[:, 0], values["logits"])


@pytest.fixture
def weights():
    """Random weights under the names and in the shapes of the authors' ADAST."""
    shapes = {"classifier_1.logits.weight": (5, 3712), "classifier_1.logits.bias": (5,)}
    for i, kernel in enumerate([(32, 1, 25), (64, 32, 8), (128, 64, 8)], 1):
        block = f"extractor.conv_block{i}_shared.conv_block{i}"
        shapes[f"{block}.0.weight"], shapes[f"{block}.1.num_batches_tracked"] = kernel, ()
        for name in ("weight", "bias", "running_mean", "running_var"):
            shapes[f"{block}.1.{name}"] = kernel[:1]
    for name in ("query", "key"):
        shapes[f"target_attention.{name}_conv.weight"] = (64, 128, 1)
        shapes[f"target_attention.{name}_conv.bias"] = (64,)
    rng = np.random.default_rng(0)
    return {name: rng.random(shape, "f4") for name, shape in shapes.items()}


def adast(*addons, spec=SPEC):
    return Architecture.named("adast", spec).with_addons(*addons).build()


def test_kernels_are_turned_channels_last(weights):
    params, _ = split(import_weights(adast(), weights))
    theirs = weights["extractor.conv_block2_shared.conv_block2.0.weight"]
    assert params["encoder/stack/blocks/1/conv/kernel"][7, 3, 5] == theirs[5, 3, 7]
    theirs = weights["target_attention.key_conv.weight"]
    assert params["context/time_attention/key/kernel"][100, 2] == theirs[2, 100, 0]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "lacks classifier_1.logits.bias"),
        (np.zeros(4), r"has shape \(4,\), but the network needs \(5,\)"),
        (np.full(5, np.nan), "not finite"),
        ("text", "not an array of numbers"),
    ],
)
def test_a_bad_entry_is_named_and_nothing_changes(weights, value, message):
    network = adast()
    before, _ = split(network)
    weights["classifier_1.logits.bias"] = value
    with pytest.raises(InputError, match=message):
        import_weights(network, {k: v for k, v in weights.items() if v is not None})
    assert all(array is before[name] for name, array in split(network)[0].items())


def test_what_cannot_be_imported_is_refused(weights):
    with pytest.raises(InputError, match="cannot be read"):
        import_weights(adast(), "checkpoint.pth")
    with pytest.raises(InputError, match="It has state_dict"):
        import_weights(adast(), {"state_dict": weights})
    with pytest.raises(InputError, match="sfreq=100"):
        import_weights(adast(spec=InputSpec(sfreq=128, ch_names=("C4",))), weights)
    with pytest.raises(InputError, match="not HypnodensityNet"):
        import_weights(Architecture.named("hypnodensity", SPEC).build(), weights)
    with pytest.raises(InputError, match="encoder_only=True"):
        import_weights(adast(LinearProbe()), weights)


def test_the_encoder_can_be_imported_alone(weights):
    _, stats = split(import_weights(adast(LinearProbe()), weights, encoder_only=True))
    theirs = weights["extractor.conv_block3_shared.conv_block3.1.running_var"]
    np.testing.assert_array_equal(stats["encoder/stack/blocks/2/norm/var"], theirs)


def test_weights_left_over_raise_a_warning(weights):
    with pytest.warns(SleepjaxWarning, match="no place for extractor.conv_block4"):
        import_weights(adast(), {**weights, "extractor.conv_block4": np.zeros(3)})
