"""What every method in the catalogue must do."""

import dataclasses
import re
from unittest.mock import Mock

import chex
import jax
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.inference.reference import summarize
from sleepjax.methods import METHODS, make_method, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.training import Job, fit
from tests.support import QUIET, ROOT, TINY, VECTORS, assert_same_model, distinct_steps

FEATURES = Architecture.named("features", VECTORS, "small", TINY)


def roles(store):
    train, validation, target = map(store.select, (["p0", "p1", "p2"], ["p3"], ["p4", "p5"]))
    return {
        "train": train,
        "validation": validation,
        "target": target.unlabelled(),
        "labelled_target": target,
        "target_validation": validation,
    }


@pytest.fixture(scope="module")
def source_model(tiny_store):
    model = TrainedModel.fresh(FEATURES)
    return dataclasses.replace(model, reference=summarize(model, tiny_store))


def plan_for(name):
    return make_plan(make_method(name, FEATURES), FEATURES, True)


STEPPED = [
    name for name in METHODS if plan_for(name).phases or METHODS[name].family != "personalize"
]


@pytest.mark.parametrize("name", STEPPED)
def test_a_method_trains_compiles_once_ignores_masked_epochs_and_is_saved(
    name, tiny_store, source_model, tmp_path
):
    plan = make_plan(make_method(name, FEATURES), FEATURES, METHODS[name].family != "generalize")
    counted = {phase.step: Mock(wraps=phase.step) for phase in plan.phases}
    phases = tuple(dataclasses.replace(phase, step=counted[phase.step]) for phase in plan.phases)
    plan, start = dataclasses.replace(plan, phases=phases), plan.start(0, source_model)
    x = np.where(tiny_store.flags[:, None] > 0, 1e3, tiny_store.x).astype("f4")
    stores = (tiny_store, dataclasses.replace(tiny_store, x=x))
    jobs = [Job(data=roles(store), state=start) for store in stores]
    with jax.transfer_guard("disallow"):
        state, spoiled = fit(plan, jobs, QUIET, steps=3)

    assert [step.call_count for step in counted.values()] == [1] * len(counted)
    assert {r["phase"] for r in jobs[0].log} == {phase.name for phase in phases}
    assert all(np.isfinite(array).all() for array in jax.tree.leaves(state))
    chex.assert_trees_all_equal_shapes(state.params, start.params)
    model = plan.model(state)
    assert model.digest() != plan.model(start).digest()
    assert_same_model(plan.model(spoiled), model)

    model.save(tmp_path)
    loaded = TrainedModel.load(tmp_path)
    assert loaded.architecture == model.architecture
    assert_same_model(loaded, model)
    assert np.isfinite(predict(loaded, tiny_store.select(["p0"]))).all()


def rounded_products(jaxpr):
    """Where the products at default precision are, other than in a network or a discriminator."""
    for equation in jaxpr.eqns:
        for inner in jaxprs_in_params(equation.params):
            yield from rounded_products(inner)
        if equation.primitive.name == "dot_general" and not equation.params["precision"]:
            files = (frame.file_name for frame in equation.source_info.traceback.frames)
            own = next(file for file in files if file.startswith(str(ROOT / "sleepjax")))
            if not re.search(r"/networks/|/adapt/adversarial", own):
                yield own


@pytest.mark.parametrize("name", STEPPED)
def test_a_step_lowers_for_eight_accelerators_with_exact_losses_and_no_host_callback(name):
    mesh = AbstractMesh((8,), ("devices",), axis_types=(AxisType.Auto,))

    def spread(tree, *axes):
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), tree
        )

    plan = plan_for(name)
    copied = {key for phase in plan.phases for key, own in phase.streams.items() if own.copied}
    assert copied == ({"labelled"} if name == "ada-semi" else set())
    for step, state, batches in distinct_steps(plan):
        placed = {
            stream: spread(batch) if stream in copied else spread(batch, "devices")
            for stream, batch in batches.items()
        }
        with tuned_for("gpu"):
            traced = jax.jit(step).trace(spread(state), placed)
        assert not list(rounded_products(traced.jaxpr))
        text = traced.lower(lowering_platforms=("tpu", "cuda")).as_text()
        assert "mhlo.num_partitions = 8" in text
        assert not any(word in text for word in ("callback", "infeed", "outfeed", "lapack"))
