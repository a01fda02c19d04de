"""What is particular to IRM, PCL, COMET and SleepDG. Their losses have tests of their own."""

import jax
import numpy as np
import pytest

from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.core import InputError, InputSpec
from sleepjax.methods import make_method, make_plan
from sleepjax.methods.generalize import COMET
from sleepjax.networks.architecture import Architecture
from tests.support import TINY, VECTORS

FEATURES = Architecture.named("features", VECTORS, "small", TINY)


def plan_for(name, preset="small", **options):
    return make_plan(make_method(name, FEATURES, preset, options), FEATURES)


def test_irm_raises_its_penalty_and_restarts_adam_after_the_warm_up():
    plan = plan_for("irm", penalty=50, warm_up=2, augmentation=None)
    step, state = jax.jit(plan.phases[0].step), example_state(plan, 0)
    for weight, updates in [(1, 1), (1, 2), (50, 1), (50, 2)]:
        state, metrics = jax.device_get(step(state, example_batches(plan, 0)))
        expected = metrics["cross_entropy"] + weight * metrics["penalty"]
        assert metrics["loss"] == pytest.approx(expected, rel=1e-6)
        assert metrics["penalty"] != 0
        assert state.optimizer[0].count == updates


def test_comet_hides_one_run_of_the_given_share_anywhere_in_the_epoch():
    x = np.random.default_rng(0).normal(size=(200, 10, 2)).astype("f4")
    found = np.asarray(jax.jit(COMET(runs=1, run_share=0.3).hide)(x, jax.random.key(0)))
    hidden = found != x
    starts = hidden[..., 0].argmax(1)
    assert set(starts) == set(range(8))
    assert (hidden == np.isin(np.arange(10) - starts[:, None], range(3))[..., None]).all()
    np.testing.assert_allclose(found, np.where(hidden, x.mean(0), x), atol=1e-6)


@pytest.mark.parametrize("name", ["irm", "pcl", "comet"])
def test_the_first_phase_can_be_validated_and_only_comet_reads_no_label(name):
    plan = plan_for(name, "paper")
    batches, validation = example_batches(plan, 0), plan.phases[0].validation
    assert ("y" in batches["epochs"]) == (name != "comet")
    assert validation.streams["epochs"].data == "validation"
    state = example_state(plan, 0, abstract=True)
    assert jax.eval_shape(validation.loss, state, batches).shape == ()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("irm", {"penalty": -1}, "must not be negative"),
        ("irm", {"subjects": 1024}, "half of encoder.batch_size"),
        ("pcl", {"scale": 0}, "scale must be above 0"),
        ("comet", {"weights": [0, 0, 0, 0]}, "all 0"),
        ("comet", {"subjects": 7}, "multiple of the 7 subjects"),
        ("sleepdg", {"subjects": 1}, "subjects must be at least 2"),
        ("sleepdg", {"smoothing": 1}, "smoothing must be in"),
    ],
)
def test_options_without_meaning_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        plan_for(name, **options)


def test_the_small_second_phase_augments_features_but_encodes_waveforms_only_once():
    waves = Architecture.named("adast", InputSpec(sfreq=20, ch_names=("Cz",)), "small")
    assert make_plan(make_method("pcl", waves), waves).phases[1].streams["windows"].encoded
    assert not plan_for("pcl").phases[1].streams["windows"].encoded
