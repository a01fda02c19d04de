"""Scores stay a plain dictionary, and their tables agree with scikit-learn."""

import json
import pickle

import numpy as np
import pytest
from sklearn import metrics

from sleepjax.cli.scores import describe_scores
from sleepjax.core import InputError
from sleepjax.evaluation import Scores, agreement
from sleepjax.report import run_report

Y, PREDICTED = np.random.default_rng(0).integers(0, 4, (2, 200))
PEOPLE = np.repeat(["ann", "<bob>"], 100)
SCORES = agreement(Y, PREDICTED, PEOPLE)


def test_scores_compare_serialise_and_pickle_as_a_dictionary():
    assert SCORES == json.loads(json.dumps(SCORES)) == dict(SCORES)
    again = pickle.loads(pickle.dumps(SCORES))
    assert type(again) is Scores and again == SCORES
    assert repr(Scores(a=1)) == "{'a': 1}" and Scores(a=1)._repr_html_() is None


def test_a_row_for_each_person_or_stage():
    people, stages = SCORES.to_dataframe(), SCORES.to_dataframe("stage")
    assert people.index.name == "subject" and set(people.index) == {"ann", "<bob>"}
    expected = metrics.cohen_kappa_score(Y[:100], PREDICTED[:100])
    assert people.loc["ann", "kappa"] == pytest.approx(expected)
    expected = np.transpose(metrics.precision_recall_fscore_support(Y, PREDICTED))
    np.testing.assert_allclose(stages.iloc[:4], expected)
    assert np.isnan(stages.loc["REM", "f1"]) and people["f1_REM"].isna().all()
    assert agreement(Y, PREDICTED).to_dataframe().index.tolist() == ["all"]


def test_folds_are_rows_only_where_there_are_some():
    run = Scores(SCORES, folds=SCORES["per_subject"])
    assert run.to_dataframe("fold").equals(SCORES.to_dataframe())
    with pytest.raises(InputError, match="no folds"):
        SCORES.to_dataframe("fold")


def test_the_display_has_the_headlines_and_the_confusion():
    page = Scores(SCORES, cohorts=SCORES["per_subject"])._repr_html_()
    accuracy = f"{metrics.accuracy_score(Y, PREDICTED):.3f}"
    row = "".join(f"<td>{n}</td>" for n in metrics.confusion_matrix(Y, PREDICTED)[2])
    assert accuracy in page and f"<td>N2</td>{row}" in page and "&lt;bob&gt;" in page
    assert accuracy in repr(SCORES) and len(repr(SCORES)) < 90


def test_each_cohort_is_in_a_runs_report_and_its_printed_scores():
    run = Scores(
        SCORES, cohorts={"telemetry": SCORES["per_subject"]["ann"]}, simulated=False, ece=0
    )
    kappa = f"{metrics.cohen_kappa_score(Y[:100], PREDICTED[:100]):.3f}"
    assert kappa in describe_scores(run, "all").split("telemetry")[1]
    assert kappa in run_report({}, run, {}).split("<th>telemetry</th>")[1].split("</tr>")[0]


def test_scores_on_training_people_say_so_wherever_they_are_shown():
    scores = Scores(agreement([0, 1], [0, 1], ["a", "b"]), seen_in_training=["a"])
    assert all("1 named as people" in shown for shown in (repr(scores), scores._repr_html_()))
