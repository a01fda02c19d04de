"""Run by ``test_devices.py`` in a process with seven virtual devices."""

import sys
from unittest import mock

import chex
import jax
import numpy as np

import sleepjax as sj
from sleepjax.benchmark.steps import loop_inputs, loop_program
from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.core import InputSpec
from sleepjax.inference import predict, prediction
from sleepjax.methods import make_method, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.training.devices import DataParallel
from tests.support import assert_same_model


def one_msms_step_is_shared_by_seven_devices_and_does_not_change():
    network = {"widths": [4, 4, 8, 8, 8], "convolutions": [1] * 5, "dim": 8, "layers": 1}
    spec = InputSpec(sfreq=20, ch_names=("EEG",))
    architecture = Architecture.named("sleepyco", spec, "small", network)
    method = make_method(
        "msms", architecture, options={"subjects": 2, "encoder": {"batch_size": 20}}
    )
    plan, results = make_plan(method, architecture), []
    state, batches = example_state(plan, 0), example_batches(plan, 0)
    flops = []
    for count in (1, 7):
        placement = DataParallel(tuple(jax.devices()[:count]))
        inputs = placement.put([state]), *loop_inputs(placement, batches)
        with tuned_for("gpu"):
            step = loop_program(plan.phases[0], placement).lower(*inputs).compile()
        flops.append(step.cost_analysis()["flops"])
        results.append(placement.get(step(*inputs)))
    assert flops[1] < flops[0] / 3  # Each has 3 of the 20 epochs, and all have the optimiser.
    (one, metrics), (seven, metrics_of_seven) = results
    chex.assert_trees_all_close(metrics, metrics_of_seven, rtol=1e-4)
    chex.assert_trees_all_close(one.stats, seven.stats, atol=1e-5)
    chex.assert_trees_all_close(one.optimizer, seven.optimizer, rtol=1e-3, atol=1e-5)
    chex.assert_trees_all_close(one.params, seven.params, atol=1e-5)


def folds_and_seeds_side_by_side_give_what_one_device_gives(store, config):
    """Six models of unequal length, so that the second group has spare devices."""
    config = sj.core.config.read_toml(config)
    config["method"]["schedule"] |= {"batch_size": 4, "passes": 2, "validate_every": 4}
    options = {"method": "erm", "folds": 3, "config": config}
    alone = sj.train_seeds(store, [0, 1], runtime=sj.Runtime(devices=1), **options)
    with jax.transfer_guard("disallow"):
        together = sj.train_seeds(store, [0, 1], runtime=sj.Runtime(devices=4), **options)
    assert len({log[-1]["step"] for log in alone[0].logs.values()}) > 1
    assert alone[0].models[0].digest() != alone[1].models[0].digest()
    for one, other in zip(alone, together, strict=True):
        for fold, model in one.models.items():
            assert_same_model(model, other.models[fold], 1e-4)


def one_and_seven_devices_give_the_same_scores(store, config):
    """A batch of 16, with the store on the host and on the devices."""
    options, used = {"method": "erm", "folds": 3, "fold": 0, "config": config}, []

    def in_chunks(function, variables, *others, call=prediction._in_chunks):
        used.append(len(jax.tree.leaves(variables)[0].devices()))
        return call(function, variables, *others)

    with mock.patch.object(prediction, "_in_chunks", in_chunks):
        one = sj.train(store, runtime=sj.Runtime(devices=1), **options)
        assert set(used) == {1}
        used.clear()
        for runtime in (sj.Runtime(), sj.Runtime(store_on_device=True, steps_per_dispatch=7)):
            seven = sj.train(store, runtime=runtime, **options)
            assert seven.metrics["confusion"] == one.metrics["confusion"]
            assert_same_model(seven.model, one.model, 1e-3)
        logits = predict(one.model, sj.Store.open(store).select(["p0", "p3"]))
    assert set(used) == {7}
    np.testing.assert_allclose(logits, one.predictions.logits, atol=1e-4)


if __name__ == "__main__":
    assert jax.device_count() == 7
    one_msms_step_is_shared_by_seven_devices_and_does_not_change()
    folds_and_seeds_side_by_side_give_what_one_device_gives(*sys.argv[1:])
    one_and_seven_devices_give_the_same_scores(*sys.argv[1:])
