"""What the adaptation experiments share: their folds, their scores and their cache."""

import dataclasses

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
    rows = {label: cells for label, *cells in Table.load("domains-features-b", folder).rows}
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
        np.testing.assert_allclose(rows[label][:2], [[everyone], [others]])


def test_the_adast_papers_split_is_60_20_20_in_both_domains(tmp_path):
    for prefix in "st":
        cohort(tmp_path / prefix, people=10, epochs=16, prefix=prefix)
    setup = dataclasses.replace(setup_in(tmp_path), folds=5, fold=0, holdout=True)
    study = Study(tmp_path / "s", tmp_path / "t", setup, "features")
    ((outcome,),) = study.adapted("ada-semi")
    seen = outcome.model.provenance["subjects"]
    assert set(outcome.predictions.subject) == {"t0", "t5"}
    assert seen == [f"s{i}" for i in (1, 2, 3, 4, 6, 7, 8, 9)] + [
        f"t{i}" for i in (2, 3, 4, 7, 8, 9)
    ]


def test_a_second_command_trains_only_what_is_new(folder, capsys):
    study = Study(folder / "a", folder / "b", setup_in(folder), "features")
    study.adapted("ada-semi", labelled=2)
    assert "Training" not in capsys.readouterr().err
    study.adapted("ada-semi", labelled=1)
    assert capsys.readouterr().err.count("Training") == 2
