import json

import numpy as np
import pytest
from sklearn import metrics

from sleepjax.core import InputError
from sleepjax.evaluation.agreement import agreement, confusion_matrix, scores


@pytest.mark.parametrize("seed", range(12))
def test_scores_are_scikit_learns_even_when_classes_are_absent(seed):
    rng = np.random.default_rng(seed)
    y = rng.choice([-1, 0, 2, 3], 40).astype(np.int8)
    predicted = np.where(rng.random(40) < 0.6, np.abs(y), rng.integers(0, 3, 40))
    found = agreement(y, predicted)
    pair = y[y >= 0], predicted[y >= 0]
    assert found["accuracy"] == pytest.approx(metrics.accuracy_score(*pair))
    assert found["kappa"] == pytest.approx(metrics.cohen_kappa_score(*pair))
    for average in ("macro", "weighted"):
        assert found[f"{average}_f1"] == pytest.approx(metrics.f1_score(*pair, average=average))
    each = metrics.f1_score(*pair, labels=range(5), average=None, zero_division=0)
    assert list(found["per_stage_f1"].values()) == pytest.approx(each)
    assert found["confusion"] == metrics.confusion_matrix(*pair, labels=range(5)).tolist()


def test_each_person_is_scored_alone_and_the_unscored_are_left_out():
    found = agreement([0, 1, 1, 0, -1], [0, 1, 0, 1, 1], ["b", "b", "a", "a", "c"], ("x", "y"))
    assert {k: v["accuracy"] for k, v in found["per_subject"].items()} == {"a": 0, "b": 1}
    assert (found["accuracy"], found["n_epochs"]) == (0.5, 4)


@pytest.mark.parametrize("y", [[], [-1], [2, 2]])
def test_degenerate_scores_are_valid_json(y):
    found = agreement(y, [2] * len(y), [7] * len(y))
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert found["kappa"] == 0


def test_narrow_integers_do_not_overflow():
    y = np.array([19], np.int8)
    assert confusion_matrix(y, y, 20)[19, 19] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: agreement([0, 1], [0]), "1 predictions for 2"),
        (lambda: agreement([5], [0]), "from -1 to 4"),
        (lambda: agreement([0], [0.5]), "predicted must"),
        (lambda: agreement([0], [-1]), "no prediction"),
        (lambda: agreement([0], [0], ["a", "b"]), "2 subjects"),
        (lambda: scores(np.eye(3)), "5 classes"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
