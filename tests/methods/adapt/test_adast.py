import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from optax.tree_utils import tree_get

from sleepjax.core import InputSpec
from sleepjax.inference.model import TrainedModel
from sleepjax.methods.adapt import ADAST
from sleepjax.methods.catalog import make_method
from sleepjax.methods.plan import make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.pytorch import import_weights
from sleepjax.networks.variables import under

FEATURES = Architecture.named("features", InputSpec(feature_names=("a", "b")), "small")


def test_one_step_of_round_two_matches_the_authors(shared):
    values = dict(np.load(shared / "reference" / "adast.npz"))
    weights = {k.removeprefix("weights/"): v for k, v in values.items() if "weights/" in k}
    spec = InputSpec(sfreq=100, ch_names=("Fpz-Cz",), normalized=False)
    plan = make_plan(ADAST(), Architecture.named("adast", spec, options={"dropout": 0}))
    network = import_weights(plan.architecture.build(), weights)
    state = plan.start(init=TrainedModel.from_network(plan.architecture, network))
    for i in range(3):
        kernel, bias = (weights[f"discriminator.layer.{2 * i}.{n}"] for n in ("weight", "bias"))
        state.params[f"heads/discriminator/kernels/{i}"] = kernel.T[None].astype("f4")
        state.params[f"heads/discriminator/biases/{i}"] = bias[None, None].astype("f4")
    batches = {
        name: {"x": values[f"x_{name}"].reshape(5, 1, 3000, 1), "mask": np.ones((5, 1), bool)}
        for name in ("source", "target")
    }
    batches["source"]["y"] = values["y_source"][:, None]
    batches["target"]["pseudo"] = np.eye(5)[values["pseudo_labels"], None]

    first, second = plan.phases
    after, metrics = jax.jit(lambda s, b: second.step(first.init(s), b))(state, batches)

    names = {"pseudo": "target_loss", "similarity": "similarity", "loss": "total_loss"}
    assert len(metrics) == 6
    for name, value in metrics.items():
        assert value == pytest.approx(values[f"step_{names.get(name, f'{name}_loss')}"], 1e-4), name
    # After one step, Adam's first moment is half the gradient, weight decay included.
    flat, unravel = ravel_pytree(under(state.params, "network"))
    grads = unravel(2 * tree_get(after.optimizer[0], "mu") - 3e-4 * flat)
    for ours, theirs in (
        ("encoder/stack/blocks/0/conv/kernel", "first_conv"),
        ("classifier/heads/0/kernel", "classifier_1"),
    ):
        expected = values[f"step_grad_{theirs}"]
        tolerance = 1e-4 * np.abs(expected).max()
        np.testing.assert_allclose(grads[f"network/{ours}"].T, expected, atol=tolerance, rtol=0)


def test_the_paper_preset_has_the_published_rounds():
    first, second = make_plan(make_method("adast", FEATURES, "paper"), FEATURES).phases
    assert (first.schedule.passes, first.schedule.decay) == (15, "step")
    assert (second.schedule.learning_rate, second.schedule.decay) == (1e-4, "constant")
    assert not first.streams["target"].columns and set(second.streams["target"].columns) == {
        "pseudo"
    }


@pytest.mark.parametrize("off", ["attention", "dual_classifiers", "self_training"])
def test_each_component_can_be_switched_off_alone(off):
    plan = make_plan(ADAST(**{off: False}), FEATURES)
    names = " ".join(plan.start().params)
    present = {
        "attention": "attention/source" in names,
        "dual_classifiers": "classifier/heads/1" in names,
        "self_training": bool(plan.phases[-1].streams["target"].columns),
    }
    assert present == {name: name != off for name in present}


def test_both_attentions_leave_the_source_phase_equal():
    plan = make_plan(make_method("adast", FEATURES), FEATURES)
    state = plan.start()
    name = "network/context/attention/{}/query/kernel"
    state.params[name.format("target")] += 1
    params = plan.phases[0].finish(state).params
    np.testing.assert_array_equal(
        params[name.format("source")], state.params[name.format("target")]
    )
