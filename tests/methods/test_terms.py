"""Each method's loss is its paper's sum, and the terms that set it apart move the encoder."""

import jax
import numpy as np
import pytest

from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.losses.contrastive import unit
from sleepjax.methods import METHODS, make_method, make_plan
from sleepjax.methods.generalize import MSMS
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.platform import tuned_for
from tests.support import TINY, VECTORS

FEATURES = Architecture.named("features", VECTORS, "small", TINY)

# The weights at preset paper, in the last phase of an adaptation and the first of any other method.
WEIGHTS = {
    "msms": {"contrastive": 1, "stein": -1e-3},
    "irm": {"cross_entropy": 1, "penalty": 1},
    "pcl": {"cross_entropy": 1, "proxy": 1},
    "comet": {"subject": 0.25, "night": 0.25, "sample": 0.25},
    "sleepdg": {
        "supervised": 1,
        "reconstruction": 1,
        "epoch_alignment": 1,
        "sequence_alignment": 1,
    },
    "adast": {"source": 0.1, "adversarial": 1, "pseudo": 0.01, "similarity": 1e-3},
    "ada": {"source": 1, "adversarial": 0.01},
    "ada-pseudo": {"source": 1, "adversarial": 0.01, "pseudo": 0.01},
    "ada-semi": {"source": 1, "adversarial": 0.01, "target": 8 / 32},
    "coral": {"source": 1, "coral": 1},
    "mdda": {"source": 1, "coral": 0.3, "mmd": 0.3, "entropy": 0.1},
    "dsan": {"source": 1, "mmd": 0.86},
    "dann": {"source": 1, "adversarial": 1},
    "adda": {"adversarial": 1},
    "cdan": {"source": 1, "adversarial": 1, "entropy": 0.1},
    "dirt-t": {
        "source": 1,
        "adversarial": 0.01,
        "entropy": 0.01,
        "source_roughness": 1,
        "target_roughness": 0.01,
    },
    "adacontrast": {"pseudo": 1, "contrastive": 1, "diversity": 1},
    "c-sfda": {"pseudo": 1, "contrastive": 0.5},
    **{name: {"loss": 1} for name in ("supcon", "cpc", "cpc-adapt", "simsiam", "cotta", "sf-uida")},
}
OPTIONS = {"dirt-t": {"refinement": 0}, "cotta": {"views": 1}, "c-sfda": {"views": 2}}
SIGNED = {"stein", "penalty", "diversity", "msms", "simsiam"}


def test_only_methods_without_a_term_of_their_own_are_left_out():
    assert set(METHODS) - set(WEIGHTS) == {"erm", "finetune", "bn", "monge", "auto"}


@pytest.mark.parametrize("name", WEIGHTS)
def test_a_loss_is_the_published_sum_of_terms_that_all_have_a_gradient(name):
    family, options = METHODS[name].family, OPTIONS.get(name, {})
    if family == "generalize" and name not in ("cpc", "sleepdg"):
        options = {"encoder": {"batch_size": 64}}
    method = make_method(name, FEATURES, "paper", options)
    plan = make_plan(method, FEATURES, family != "generalize")
    index = len(plan.phases) - 1 if family == "adapt" else 0
    state, batches = jax.device_get(example_state(plan, index)), example_batches(plan, index)
    state, rng = state._replace(step=np.int32(5), total=np.int32(10)), np.random.default_rng(0)
    moved = "network/classifier" if name == "adast" else "network/encoder"
    direction = {
        key: rng.normal(size=array.shape).astype("f4") * key.startswith((moved, "network/encoder"))
        for key, array in state.params.items()
    }

    def metrics(params):
        return plan.phases[index].step(state._replace(params=params), batches)[1]

    with tuned_for("textbook"):
        both = jax.jit(lambda *at: jax.jvp(metrics, *at))((state.params,), (direction,))
    values, slopes = jax.device_get(both)
    for found in values, slopes:
        total = sum(weight * float(found[term]) for term, weight in WEIGHTS[name].items())
        assert float(found["loss"]) == pytest.approx(total, rel=1e-3 if name == "c-sfda" else 2e-5)
    for term in WEIGHTS[name]:
        assert abs(slopes[term]) > 1e-5 * abs(values[term]), term
        if (name, term) == ("dann", "adversarial"):
            assert values[term] == pytest.approx(-np.tanh(2.5) * values["discriminator"], rel=1e-5)
        else:
            assert values[term] > 0 or {name, term} & SIGNED, term


def test_a_step_down_the_stein_term_spreads_each_persons_embeddings():
    rng, method = np.random.default_rng(0), MSMS(contrastive=False, subjects=2, alpha=1.0)
    z = np.asarray(unit((rng.normal(size=(2, 1, 64)) + rng.normal(size=(2, 24, 64))).astype("f4")))
    slope = jax.jit(jax.grad(lambda z: method.objective(unit(z), np.arange(48) % 5)[0]))
    after = np.asarray(unit(z - 0.1 * slope(z.reshape(48, 64)).reshape(z.shape)))
    before, after = (np.linalg.norm(each.mean(1), axis=-1) for each in (z, after))
    assert (after < before - 1e-3).all()


def test_dsan_matches_classes_by_all_the_labels_though_its_loss_drops_some():
    found = []
    for balance in 0, 1:
        options = {"balance": balance, "match_mix": False}
        plan = make_plan(make_method("dsan", FEATURES, options=options), FEATURES, True)
        step = jax.jit(lambda *given, plan=plan: plan.phases[0].step(*given)[1])
        found.append(jax.device_get(step(example_state(plan, 0), example_batches(plan, 0))))
    assert found[0]["source"] != found[1]["source"]
    assert found[0]["mmd"] == pytest.approx(found[1]["mmd"], rel=1e-5)
