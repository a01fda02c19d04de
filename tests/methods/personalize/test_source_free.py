"""What sets each of SF-UIDA's baselines apart."""

import jax
import numpy as np
import pytest

from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.methods import make_method, make_plan
from sleepjax.methods.personalize.adacontrast import Bank
from sleepjax.methods.personalize.c_sfda import reliable
from sleepjax.methods.personalize.cotta import restore
from sleepjax.networks.architecture import Architecture
from tests.support import TINY, VECTORS

FEATURES = Architecture.named("features", VECTORS, "small", TINY)


def plan_for(name, **options):
    return make_plan(make_method(name, FEATURES, options=options), FEATURES, True)


def test_bn_averages_the_batches_statistics_and_forgets_the_sources():
    plan = plan_for("bn")
    step, start = jax.jit(plan.phases[0].step), jax.device_get(example_state(plan, 0))
    batch, state = example_batches(plan, 0)["sequences"], start
    xs = [batch["x"] * scale + scale for scale in (1, 2, 6)]
    for x in xs:
        state, _ = step(state, {"sequences": {**batch, "x": x}})
    rows = np.reshape(xs, (3, -1, 3))
    mean, var = (state.stats[f"network/encoder/input_norm/{name}"] for name in ("mean", "var"))
    np.testing.assert_allclose(mean, rows.mean((0, 1)), rtol=1e-4)
    np.testing.assert_allclose(var, rows.var(1, ddof=1).mean(0), rtol=1e-4)
    jax.tree.map(np.testing.assert_array_equal, state.params, start.params)


def bank(epochs, angles, stages):
    vectors = np.stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))], 1)
    return Bank(np.array(epochs), vectors, np.eye(2)[stages], vectors)


def test_adacontrast_drops_its_oldest_rows_and_empty_ones_have_no_vote():
    old = bank([1, -1, -1, 2], [20, 0, 0, 0], [1, 0, 0, 0])
    full, vote = jax.jit(Bank.push)(old, bank([5], [80], [1])), jax.jit(Bank.vote, static_argnums=2)
    assert full.epoch.tolist() == [5, 1, -1, -1]
    assert vote(full, np.array([[1.0, 0.0]]), 4).tolist() == [1]
    assert vote(old, np.array([[1.0, 0.0]]), 1).tolist() == [0]


def test_adacontrast_pushes_away_only_other_epochs_of_other_stages():
    rows, own = bank([7, 8, 9, -1], [0, 0, 90, 0], [1, 0, 1, 1]), bank([7], [0], [0])
    (loss,) = jax.jit(Bank.contrast)(rows, np.array([[2.0, 0.0]]), own, np.array([0]))
    assert loss == pytest.approx(-np.log(np.e**2 / (np.e**2 + 1)), rel=1e-5)


def test_cotta_restores_single_weights_by_chance():
    now, source = (
        {"a": np.ones((100, 100)), "b": np.ones(5)},
        {"a": np.zeros((100, 100)), "b": np.ones(5)},
    )
    restored = jax.jit(lambda key: restore(now, source, 0.1, key))(jax.random.PRNGKey(0))
    assert set(np.unique(restored["a"])) == {0, 1}
    assert np.mean(np.asarray(restored["a"])) == pytest.approx(0.9, abs=0.015)


def test_cotta_ends_with_its_teacher():
    plan = plan_for("cotta")
    state = jax.device_get(example_state(plan, 0))
    moved = state._replace(params={name: value + 1 for name, value in state.params.items()})
    ended = jax.jit(plan.phases[0].finish)(moved)
    jax.tree.map(np.testing.assert_array_equal, ended.params, state.params)


def test_c_sfda_relies_on_steady_epochs_that_are_confident_or_clear():
    # Sure; unsteady; below the mean confidence but with a clear margin; torn twice; masked.
    first = [[0.9, 0.05, 0.05], [0.98, 0.01, 0.01], [0.6, 0.2, 0.2], *[[0.45, 0.45, 0.1]] * 2]
    first = np.array([*first, [0.9, 0.05, 0.05]])
    second = first.copy()
    second[1] = [0.5, 0.25, 0.25]
    sure, difficulty = jax.jit(reliable)(np.log([first, second]), np.arange(6) < 5)
    assert sure.tolist() == [True, False, True, False, False, False]
    assert difficulty == pytest.approx(0.24 / (0.9 + 0.7 / 0.8 + 0.6 + 0.9), rel=1e-4)
