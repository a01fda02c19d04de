"""SF-UIDA's rules, on cases worked out by hand."""

import jax
import numpy as np
import pytest

from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.core import InputError
from sleepjax.losses.discrepancy import mmd
from sleepjax.methods import make_method, make_plan
from sleepjax.methods.personalize import SFUIDA
from sleepjax.methods.personalize.forecast import Forecaster
from sleepjax.methods.personalize.sf_uida import both_directions
from sleepjax.methods.personalize.teacher import moving_average
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.variables import under
from tests.support import TINY, VECTORS

FEATURES = Architecture.named("features", VECTORS, "small", TINY)
trust = jax.jit(SFUIDA().trusted)


def one_step(**options):
    plan = make_plan(make_method("sf-uida", FEATURES, options=options), FEATURES, True)
    (phase,), before = plan.phases, jax.device_get(example_state(plan, 0))
    return before, *jax.device_get(jax.jit(phase.step)(before, example_batches(plan, 0)))


def with_top(*rows):
    """Probabilities of three classes, whose largest are these."""
    top = np.array(rows, np.float32)[..., None]
    return np.concatenate([(1 - top) / 2, top, (1 - top) / 2], -1)


def test_the_second_view_reverses_the_epochs_and_not_their_samples():
    x = np.array([[[1, 2], [3, 4], [5, 6]]])
    assert both_directions(x).tolist() == [[[1, 2], [3, 4], [5, 6]], [[5, 6], [3, 4], [1, 2]]]


def test_a_forecast_reads_the_first_17_of_20_epochs_and_the_reversed_view_the_last_17():
    rng = np.random.default_rng(0)
    forecaster = Forecaster(SFUIDA(repeats=1), FEATURES.build(), rng, linear=False)
    z = np.repeat(rng.normal(size=(1, 20, 16)), 21, 0).astype("f4")
    z[np.arange(1, 21), np.arange(20), 0] += 1  # Row i differs from row 0 in epoch i.
    forecasts = np.asarray(jax.jit(lambda z: forecaster(both_directions(z), Mode()))(z))
    assert forecasts.shape == (3, 42, 16)
    for view, read in zip(np.split(forecasts, 2, 1), (range(1, 18), range(4, 21)), strict=True):
        changed = abs(view - view[:, :1]).max((0, 2)) > 1e-5
        assert np.flatnonzero(changed).tolist() == list(read)


def test_the_contrast_is_the_mean_discrepancy_of_the_two_views_forecasts(monkeypatch):
    forecasts = np.random.default_rng(0).normal(size=(3, 64, 2)).astype("f4")
    monkeypatch.setattr(Forecaster, "__call__", lambda *_: forecasts)
    _, _, metrics = one_step(pseudo_labels=None, repeats=2)
    each = [jax.jit(mmd)(step[:32], step[32:]) for step in forecasts]
    assert metrics["loss"] == pytest.approx(np.mean(each), rel=1e-4)


def test_the_contrast_moves_each_part_at_its_own_rate_and_not_the_classifier():
    before, after, _ = one_step(pseudo_labels=None, contrast={"learning_rate": 0.01})
    rates = {"network/encoder": 0.01, "network/context": 0.01, "heads": 1e-4}
    for part, rate in {**rates, "network/classifier": 0}.items():
        moves = [abs(after.params[k] - v).max() for k, v in under(before.params, part).items()]
        assert max(moves) == pytest.approx(rate, rel=0.01)  # Adam's first step is the rate.


def test_a_sequence_needs_15_of_20_epochs_at_0_8_and_then_counts_whole():
    probabilities = with_top([0.8] * 15 + [0.4] * 5, [0.99] * 14 + [0.79] * 6)
    trusted = trust(probabilities, np.ones((2, 20), bool))
    assert trusted.tolist() == [[True] * 20, [False] * 20]


def test_without_a_confident_sequence_lone_epochs_above_0_9_count():
    trusted = trust(with_top([0.95, 0.9, 0.5, 0.5]), np.ones((1, 4), bool))
    assert trusted.tolist() == [[True, False, False, False]]


def test_masked_epochs_neither_vote_nor_count():
    probabilities = with_top([0.85, 0.85, 0.4, 0.4], [0.4, 0.99, 0.99, 0.99], [0.99] * 4)
    mask = np.array([[1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]], bool)
    assert np.argwhere(trust(probabilities, mask)).tolist() == [[0, 0], [0, 1]]


def test_the_teacher_keeps_0_996_of_itself():
    teacher = moving_average({"w": np.array([1.0, -2.0])}, {"w": np.array([2.0, 3.0])}, 0.996)
    np.testing.assert_allclose(teacher["w"], [1.004, -1.98])


def test_the_teacher_starts_as_the_student_and_follows_its_updated_weights():
    options = {"confidence": 0, "teacher_decay": 0.75, "pseudo_labels": {"learning_rate": 0.1}}
    before, after, metrics = one_step(contrast=None, **options)
    assert metrics["trusted"] == 1
    assert max(abs(after.params[name] - old).max() for name, old in before.params.items()) > 0.05
    for name, old in before.params.items():
        expected = 0.75 * old + 0.25 * after.params[name]
        np.testing.assert_allclose(after.extra.params[name], expected, atol=1e-6)


def test_a_batch_with_nothing_to_trust_moves_no_weight_even_by_decay():
    before, after, metrics = one_step(contrast=None, confidence=1, fallback_confidence=1)
    assert metrics["trusted"] == 0 and after.step == 1
    jax.tree.map(
        np.testing.assert_array_equal,
        (after.params, after.optimizer),
        (before.params, before.optimizer),
    )


@pytest.mark.parametrize(
    "options",
    [{"contrast": None, "pseudo_labels": None}, {"horizon": 20}, {"confidence": 2}, {"width": 9}],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        SFUIDA(**options)
