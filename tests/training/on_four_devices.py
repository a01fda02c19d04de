"""Run by ``test_devices.py`` in a process with four virtual devices."""

import sys

import chex
import jax
import pytest

import sleepjax as sj
from sleepjax.core import InputSpec
from sleepjax.methods import Stream, make_method, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.training.placement import Sharded
from sleepjax.training.synthetic import example_batches, example_state
from tests.support import assert_same_model


def one_msms_step_does_not_depend_on_the_device_count():
    network = {"widths": [4, 4, 8, 8, 8], "convolutions": [1] * 5, "dim": 8, "layers": 1}
    spec = InputSpec(sfreq=20, ch_names=("EEG",))
    architecture = Architecture.named("sleepyco", spec, "small", network)
    method = make_method(
        "msms", architecture, options={"subjects": 2, "encoder": {"batch_size": 8}}
    )
    plan, results = make_plan(method, architecture), []
    state, batches = example_state(plan, 0), example_batches(plan, 0)
    for count in (1, 4):
        placement = Sharded(tuple(jax.devices()[:count]))
        inputs = placement.put_states([state]), placement.put_batches([batches])
        assert inputs[1]["epochs"]["x"].addressable_shards[0].data.shape[0] == 8 // count
        results.append(placement.get(placement.compile(plan.phases[0].step)(*inputs))[0])
    (one, metrics), (four, metrics_of_four) = results
    chex.assert_trees_all_close(metrics, metrics_of_four, rtol=1e-4)
    chex.assert_trees_all_close(one.stats, four.stats, atol=1e-5)
    chex.assert_trees_all_close(one.optimizer, four.optimizer, rtol=1e-3, atol=1e-5)
    chex.assert_trees_all_close(one.params, four.params, atol=1e-5)


def folds_and_seeds_side_by_side_give_what_one_device_gives(store, config):
    """Six models of unequal length, so that the second group has spare devices."""
    config = sj.core.config.read_toml(config)
    config["method"]["schedule"] |= {"batch_size": 4, "passes": 2, "validate_every": 4}
    options = {"method": "erm", "folds": 3, "config": config}
    alone = sj.train_seeds(store, [0, 1], runtime=sj.Runtime(devices=1), **options)
    with jax.transfer_guard("disallow"):
        together = sj.train_seeds(store, [0, 1], **options)
    assert len({log[-1]["step"] for log in alone[0].logs.values()}) > 1
    assert alone[0].models[0].digest() != alone[1].models[0].digest()
    for one, other in zip(alone, together, strict=True):
        for fold, model in one.models.items():
            assert_same_model(model, other.models[fold], 1e-4)


def a_batch_that_does_not_split_uses_fewer_devices():
    streams = {"a": Stream(batch_size=6), "b": Stream(batch_size=9)}
    streams["few"] = Stream(batch_size=2, copied=True)
    with pytest.warns(sj.SleepjaxWarning, match="Using 3 of them"):
        assert len(Sharded.for_streams(jax.devices(), streams).devices) == 3


if __name__ == "__main__":
    assert jax.device_count() == 4
    one_msms_step_does_not_depend_on_the_device_count()
    folds_and_seeds_side_by_side_give_what_one_device_gives(*sys.argv[1:])
    a_batch_that_does_not_split_uses_fewer_devices()
