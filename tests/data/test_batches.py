import dataclasses

import numpy as np
import pytest

from sleepjax.core import InputError
from sleepjax.data import Batches, Fold, Sampling, deal_people, make_fold, pipeline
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
