"""What the adaptation experiments share: their folds, their scores and their cache."""

import numpy as np
import pytest
from sklearn.metrics import f1_score

from experiments.common.tables import Table
from experiments.domains.compare import compare
from experiments.domains.study import Setup, Study
from sleepjax.data.store import Store
from sleepjax.inference.prediction import predict
from tests.support import cohort


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two montages of the same people, and a table of them."""
    folder = tmp_path_factory.mktemp("domains")
    cohort(folder / "a", people=4)
    cohort(folder / "b", people=4, seed=1, shift=1.0)
    compare(folder / "a", (folder / "b",), setup_in(folder), methods=("ada-semi",), controls=False)
    return folder


def setup_in(folder):
    return Setup(seeds=1, steps=10, out=folder / "runs", tables=folder)


def test_a_row_scores_each_person_with_a_model_that_never_saw_them(folder):
    study = Study(folder / "a", folder / "b", setup_in(folder), "features")
    rows = {label: cells for label, *cells in Table.load("domains-features", folder).rows}
    for label, (outcomes,) in {
        "Source only": study.source_only(),
        "`ada-semi`, 2 scored nights": study.adapted("ada-semi", labelled=2),
        "Trained on target labels": study.target_labels(),
    }.items():
        truth, guess = [], []
        for outcome, people in zip(outcomes, (["p0", "p2"], ["p1", "p3"]), strict=True):
            assert not set(people) & set(outcome.model.provenance["subjects"])
            test = Store.open(folder / "b").select(people)
            y = test.y[test.rows]
            truth.append(y[y >= 0])
            guess.append(predict(outcome.model, test).argmax(-1)[y >= 0])
        everyone = f1_score(np.concatenate(truth), np.concatenate(guess), average="macro")
        others = f1_score(truth[1], guess[1], average="macro")
        np.testing.assert_allclose(rows[label], [[everyone], [others]])


def test_a_second_command_trains_only_what_is_new(folder, capsys):
    study = Study(folder / "a", folder / "b", setup_in(folder), "features")
    study.adapted("ada-semi", labelled=2)
    assert "Training" not in capsys.readouterr().err
    study.adapted("ada-semi", labelled=1)
    assert capsys.readouterr().err.count("Training") == 2
