"""Run by ``test_devices.py`` in a process with four virtual devices."""

import chex
import jax
import numpy as np
from flax import nnx

from sleepjax.benchmark.hlo import read_launches
from sleepjax.benchmark.steps import loop_inputs, loop_program
from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.core import InputSpec
from sleepjax.methods import make_method, make_plan
from sleepjax.methods.augment import notch
from sleepjax.networks.addons.align import _Filter
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.attention import attend
from sleepjax.networks.layers.block import Block, ConvStack, Pool
from sleepjax.networks.layers.cpu import conv_forms
from sleepjax.networks.layers.gru import BiGRU
from sleepjax.networks.layers.lstm import LSTM
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.training.devices import DataParallel

SPEC = InputSpec(sfreq=10, ch_names=("EEG",))


def collectives(compiled):
    return [launch for launch in read_launches(compiled.as_text()) if launch.is_collective]


def a_sharded_batch_gives_the_same_gradient_and_is_never_gathered(target):
    conv_forms._MUCH_WORK, rng = 0, np.random.default_rng(0)
    stack = ConvStack(1, (Block(12, 3, dropout=0.2), Block(4, 3, pool=Pool(2, 2))), rng)
    layers = nnx.List([_Filter(SPEC), stack, LSTM(4, 2, rng), BiGRU(2, 2, rng)])

    @jax.jit
    @jax.grad
    def gradient(layers, x):
        align, stack, lstm, gru = jax.tree.map(lambda a: a, layers)
        x = align(notch(x, np.full(len(x), 2.0), 10))
        y = stack(x, Mode.train(jax.random.key(0)))[-1][:, :, None]
        return (gru(lstm(attend(y, y, y, Mode())[:, :5, 0])) ** 2).mean()

    x = rng.normal(size=(4, 260, 1)).astype("f4")
    split = jax.device_put(x, DataParallel(tuple(jax.devices())).sharding("devices"))
    with tuned_for(target):
        compiled = gradient.lower(layers, split).compile()
        chex.assert_trees_all_close(compiled(layers, split), gradient(layers, x), atol=1e-5)
    assert {(launch.opcode, launch.trips) for launch in collectives(compiled)} == {
        ("all-reduce", 1)
    }


def ada_pseudo_with_a_gpus_forms_does_not_depend_on_the_device_count():
    options = {"window": 3, "frame_s": 12.0, "frame_hidden": 4, "hidden": 4, "attention": 4}
    architecture = Architecture.named("seqsleepnet", SPEC, "small", options)
    changes = {"schedule": {"batch_size": 8}, "augmentation": "none", "balance": 0.0}
    plan = make_plan(make_method("ada-pseudo", architecture, options=changes), architecture, True)
    state, batches, results = example_state(plan), example_batches(plan), []
    for count, target in (1, "textbook"), (4, "gpu"):
        placement = DataParallel(tuple(jax.devices()[:count]))
        inputs = placement.put([state]), *loop_inputs(placement, batches)
        with tuned_for(target):
            compiled = loop_program(plan.phases[-1], placement).lower(*inputs).compile()
        after, metrics = placement.get(compiled(*inputs))
        results.append((metrics, after.stats, after.optimizer))
    chex.assert_trees_all_close(*results, rtol=1e-3, atol=1e-5)
    # Both domains share one scan over 4 frames and one over 3 epochs. Two batch norms, both ways.
    assert sum(launch.trips for launch in collectives(compiled) if launch.trips > 1) <= (4 + 3) * 4


if __name__ == "__main__":
    assert jax.device_count() == 4
    for target in ("cpu", "tpu"):
        a_sharded_batch_gives_the_same_gradient_and_is_never_gathered(target)
    ada_pseudo_with_a_gpus_forms_does_not_depend_on_the_device_count()
