"""What every network in the catalogue must do."""

import chex
import jax
import numpy as np
import pytest

from sleepjax.core import InputError, InputSpec
from sleepjax.inference.model import TrainedModel
from sleepjax.networks import NETWORKS, Architecture, Mode, Skeleton, split

WAVEFORMS = InputSpec(sfreq=20, ch_names=("C4-M1", "EOG"), class_names=("W", "NREM", "REM"))
VECTORS = InputSpec(feature_names=("a", "b"), class_names=WAVEFORMS.class_names)
PRESETS = [(name, preset) for name, kind in NETWORKS.items() for preset in kind.presets]


def architecture(name, preset="small", **options):
    return Architecture.named(name, VECTORS if name == "features" else WAVEFORMS, preset, options)


def batch(network):
    """Three rows of at least two epochs. A whole row is masked, and the start of another."""
    rng, shape = np.random.default_rng(0), (3, network.length_for(2))
    mask = np.ones(shape, bool)
    mask[0], mask[1, 0] = False, False
    x = rng.normal(size=(*shape, *network.spec.shape)).astype("f4")
    return x, np.where(mask, rng.integers(3, size=shape), -1), mask


def train(network, x, y, mask):
    """The loss, the output and the new statistics of a training pass, and the gradient."""
    skeleton, (params, stats) = Skeleton(network), split(network)

    def loss(params):
        network, mode = skeleton.bind(params, stats), Mode.train(np.zeros(2, "u4"))
        output = network(x, mode, mask)
        return network.loss(output, y, mode), (output, split(network)[1])

    return jax.value_and_grad(loss, has_aux=True)(params)


@pytest.fixture(scope="module", params=NETWORKS)
def case(request):
    """A model, a batch, a function that may be compiled only once, and its result."""
    model = TrainedModel.fresh(architecture(request.param))

    @jax.jit
    @chex.assert_max_traces(n=1)
    def run(network, x, y, mask):
        return network(x, None, mask).logits, train(network, x, y, mask)

    chex.clear_trace_counter()
    inputs = batch(model.network())
    return model, inputs, run, jax.device_get(run(model.network(), *inputs))


def test_shapes(case):
    model, (_, y, _), _, (logits, ((_, (output, _)), _)) = case
    network = model.network()
    predicted = network.predicted(y).shape
    assert logits.shape == output.logits.shape == (*predicted, 3)
    assert output.features.shape == (*predicted, network.context.dim)
    assert [e.shape for e in output.embeddings] == [(*y.shape, d) for d in network.encoder.dims]


def test_the_gradient_is_finite_and_reaches_every_part(case):
    model, _, _, (logits, ((loss, (_, stats)), grads)) = case
    assert all(np.isfinite(array).all() for array in (logits, loss, *grads.values()))
    reached = {path.split("/")[0] for path, grad in grads.items() if grad.any()}
    assert reached == {path.split("/")[0] for path in model.params}
    assert all((stats[path] != before).any() for path, before in model.stats.items())


def test_masked_epochs_change_nothing(case):
    model, (x, y, mask), run, result = case
    spoiled = x.copy()
    spoiled[~mask] = np.nan
    chex.assert_trees_all_equal(jax.device_get(run(model.network(), spoiled, y, mask)), result)


def test_flat_signals_without_labels_are_harmless(case):
    model, (x, y, mask), run, _ = case
    chex.assert_tree_all_finite(
        jax.device_get(run(model.network(), 0 * x, np.full_like(y, -1), mask))
    )


def test_inference_reads_each_row_alone(case):
    model, (x, y, mask), run, (logits, _) = case
    changed = np.array(run(model.network(), np.concatenate([x[:2], 3 * x[2:] + 1]), y, mask)[0])
    np.testing.assert_array_equal(changed[:2], logits[:2])
    assert (changed[2] != logits[2]).any()


def test_a_saved_model_loads_and_needs_no_new_compilation(case, tmp_path):
    model, inputs, run, result = case
    model.save(tmp_path)
    loaded = TrainedModel.load(tmp_path)
    assert loaded.architecture == model.architecture
    chex.assert_trees_all_equal(jax.device_get(run(loaded.network(), *inputs)), result)


@pytest.mark.parametrize("name", NETWORKS)
def test_bfloat16_with_rematerialization_keeps_the_rest_in_float32(name):
    network = architecture(name, precision="bfloat16", rematerialize=True).build()
    (loss, (output, stats)), grads = jax.eval_shape(train, network, *batch(network))
    assert {str(m.dtype) for m in output.maps} == {"bfloat16"}
    rest = jax.tree.leaves((loss, output.embeddings, output.features, output.logits, stats, grads))
    assert {str(array.dtype) for array in rest} == {"float32"}


@pytest.mark.parametrize(("name", "preset"), PRESETS)
def test_every_preset_has_a_schedule_and_survives_json(name, preset):
    original = architecture(name, preset)
    assert original.schedule(preset).batch_size > 0
    assert Architecture.from_dict(original.to_dict()) == original


@pytest.mark.parametrize(("name", "preset"), [p for p in PRESETS if p[0] != "features"])
def test_other_rates_and_channels(name, preset):
    # The widest LSTMs take long to draw, and their width has nothing to do with the rate.
    options = {"hidden": 8} if name == "deepsleepnet" else {}
    # The other tests build "small" at a low rate, and the published sizes at 100 Hz.
    sfreq = 256 if preset == "small" else 12.5
    spec = InputSpec(sfreq=sfreq, ch_names=("C3", "LOC", "C4", "Chin EMG"))
    network = Architecture.named(name, spec, preset, options).build()
    x = jax.ShapeDtypeStruct((1, network.window, *spec.shape), "f4")
    assert jax.eval_shape(network, x).logits.shape == (1, len(network.positions()), 5)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_wrong_kind_of_input_is_refused(name):
    with pytest.raises(InputError, match="waveforms"):
        Architecture.named(name, WAVEFORMS if name == "features" else VECTORS).build()
