import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize

from sleepjax.core import InputError
from sleepjax.data import Batches, Fold, Sampling, deal_people, make_fold, pipeline
from sleepjax.data.mix import _RIDGE, chances_for
from sleepjax.data.windows import Windows


def usable(store):
    return np.flatnonzero((store.flags == 0) & (store.y >= 0))


def test_a_pass_draws_each_sound_scored_epoch_once_and_the_next_in_a_new_order(tiny_store):
    rows = usable(tiny_store)
    batches = Batches(tiny_store, Sampling(batch_size=13))
    drawn = np.concatenate([batches[i]["epoch"][:, 0] for i in range(2 * batches.steps_per_pass)])
    first, second = drawn[: len(rows)], drawn[len(rows) : 2 * len(rows)]
    assert sorted(first) == sorted(second) == list(rows)
    assert (first != second).any()


@pytest.mark.parametrize("positions", [None, (9,)])
def test_no_window_crosses_a_night_or_a_gap(tiny_store, positions):
    batch = Batches(tiny_store, Sampling(batch_size=300, length=10, positions=positions))[0]
    for rows, mask, y, night in zip(*map(batch.get, ("epoch", "mask", "y", "night")), strict=True):
        own = tiny_store.nights[night]
        assert own.start <= rows.min() and rows.max() < own.stop
        assert set(np.diff(tiny_store.epoch_index[rows])) <= {0, 1}
        assert (y[~mask] == -1).all()
    np.testing.assert_array_equal(batch["x"], tiny_store.x[batch["epoch"]])


@pytest.mark.parametrize(("positions", "stride"), [((9,), 1), (range(10), 10), (range(50), 7)])
def test_windows_reach_every_epoch_the_first_nine_too(tiny_store, positions, stride):
    windows = Windows.over(tiny_store, max(positions) + 1, positions, stride)
    rows, inside = windows.rows(positions)
    assert set(rows[inside]) == set(tiny_store.rows)


def test_a_balanced_batch_holds_equal_runs_of_different_people(tiny_store):
    batch = Batches(tiny_store, Sampling(batch_size=12, balance="subjects", groups=4))[3]
    runs = batch["subject"].reshape(4, 3)
    assert (runs == runs[:, :1]).all() and len(set(runs[:, 0])) == 4


def test_an_unlabelled_batch_has_no_labels_and_does_not_depend_on_them(tiny_store):
    sampling = Sampling(batch_size=50, length=3, labelled=False)
    blank = dataclasses.replace(tiny_store, y=np.full_like(tiny_store.y, -1))
    one, other = (Batches(store, sampling)[1] for store in (tiny_store, blank))
    assert "y" not in one
    np.testing.assert_equal(one, other)


def test_processes_share_a_batch_and_a_pipeline_resumes_at_any_step(tiny_store):
    sampling = Sampling(batch_size=8, length=2)
    whole = Batches(tiny_store, sampling, 5)
    halves = [Batches(tiny_store, sampling, 5, shard=(i, 2))[4]["x"] for i in (0, 1)]
    np.testing.assert_array_equal(np.concatenate(halves), whole[4]["x"])
    np.testing.assert_equal(list(pipeline({"a": whole}, 3, 5)), [{"a": whole[3]}, {"a": whole[4]}])


def test_folds_deal_the_sorted_people_and_keep_the_sets_apart():
    assert deal_people("edcba", 2) == [("a", "c", "e"), ("b", "d")]
    fold = make_fold("abcdefgh", ("a", "e"), 2, scored="abcd")
    assert len(fold.validation) == 2 and set(fold.validation) <= set("bcd")
    assert sorted(fold.train + fold.validation + fold.test) == list("abcdefgh")
    with pytest.raises(InputError, match="more than once"):
        Fold(train=("a",), test=("a",))


@pytest.mark.parametrize(("length", "positions"), [(1, None), (4, None), (10, (9,))])
def test_stages_are_drawn_in_about_the_wanted_mix(tiny_store, length, positions):
    mix, sampling = [0.5, 0.1, 0.2, 0.1, 0.1], Sampling(batch_size=20_000, length=length)
    plain = Batches(tiny_store, dataclasses.replace(sampling, positions=positions))
    batches = plain.with_mix(mix)
    y = batches[0]["y"][:, positions or slice(None)]
    np.testing.assert_allclose(np.bincount(y[y >= 0]) / (y >= 0).sum(), mix, atol=0.04)
    assert (batches[0]["y"] == batches[0]["y"]).all() and (batches[0]["y"] != batches[1]["y"]).any()
    assert np.mean(plain[0]["y"] == 0) < 0.3


def test_the_chances_are_those_that_a_general_solver_finds():
    shares = np.random.default_rng(0).dirichlet([0.3, 0.3, 2], 12)
    shares, mix = np.c_[shares, np.zeros(12)], np.array([0.6, 0.1, 0.1, 0.2])  # One is absent.

    def cost(p):
        return p @ np.log(p) + np.square(p @ shares - mix).sum() / (2 * _RIDGE)

    limits = {
        "bounds": [(1e-12, 1)] * 12,
        "constraints": {"type": "eq", "fun": lambda p: p.sum() - 1},
    }
    best = minimize(cost, np.full(12, 1 / 12), tol=1e-12, **limits).x
    np.testing.assert_allclose(chances_for(mix, shares), best, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "mix", "message"),
    [
        ({}, [0.5, 0.5], "5 shares that add up to 1"),
        ({}, [50, 10, 20, 10, 10], "5 shares that add up to 1"),
        ({}, [np.nan, 0.2, 0.2, 0.2, 0.2], "5 shares that add up to 1"),
        ({"labelled": False}, [0.2] * 5, "need labelled batches"),
        ({"balance": "nights"}, [0.2] * 5, "no other balance"),
    ],
)
def test_a_mix_that_cannot_be_drawn_is_refused(tiny_store, options, mix, message):
    with pytest.raises(InputError, match=message):
        Batches(tiny_store, Sampling(batch_size=4, **options)).with_mix(mix)
