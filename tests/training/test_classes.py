"""Scores in merged stages, against scikit-learn on labels that are merged by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn import metrics

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.training import Predictions
from tests.support import QUIET, cohort

INTO = {4: [0, 1, 1, 2, 3], 3: [0, 1, 1, 1, 2], 2: [0, 1, 1, 1, 1]}


@pytest.fixture(scope="module")
def model(tiny_store, tiny_config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("five") / "model"
    sj.train(tiny_store, method="erm", config=tiny_config, runtime=QUIET).model.save(folder)
    return folder


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """Shifted far enough that the model makes mistakes."""
    folder = tmp_path_factory.mktemp("target") / "store"
    return cohort(folder, people=2, epochs=90, seed=1, prefix="t", shift=1.0)


def assert_as_by_hand(scores, y, predicted):
    y, predicted = y[y >= 0], predicted[y >= 0]
    assert scores["confusion"] == metrics.confusion_matrix(y, predicted).tolist()
    assert scores["kappa"] == pytest.approx(metrics.cohen_kappa_score(y, predicted))
    assert scores["macro_f1"] == pytest.approx(metrics.f1_score(y, predicted, average="macro"))


@pytest.mark.parametrize("classes", INTO)
def test_five_stages_are_scored_as_fewer(model, target, classes, tmp_path, capsys):
    trained, into = sj.inference.TrainedModel.load(model), np.eye(classes)[INTO[classes]]
    summed = softmax(sj.inference.predict(trained, target) / trained.temperature, -1) @ into
    y = np.array([*INTO[classes], -1])[target.y]
    words = [str(model), str(target.path), "--classes", str(classes), "--out", str(tmp_path)]
    assert main(["evaluate", *words, "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)
    assert_as_by_hand(scores, y, summed.argmax(-1))
    assert scores["accuracy"] < 1 and len(scores["class_names"]) == classes
    table = pd.read_csv(tmp_path / "predictions.csv")
    np.testing.assert_allclose(table.iloc[:, 5:], summed, atol=1e-5)
    assert sj.evaluate(model, sj.data.merge_stages(target, classes)) == scores


def test_an_adapted_run_is_scored_in_merged_stages_and_keeps_five_stage_models(
    model, target, tmp_path
):
    run = sj.adapt(model, target, "monge", out=tmp_path, classes=3, runtime=QUIET)
    whole = Predictions.join([m.predictions(target.select([name])) for name, m in
                              sj.personalize(model, target, "monge").items()])  # fmt: skip
    predicted = (whole.probabilities @ np.eye(3)[INTO[3]]).argmax(-1)
    assert_as_by_hand(sj.Run.open(tmp_path).metrics, np.array([*INTO[3], -1])[target.y], predicted)
    assert run.models[0].spec.n_classes == 5
    frame = run.predictions.to_dataframe()
    assert list(frame.columns[-3:]) == ["p_W", "p_NREM", "p_REM"]
    assert frame.equals(whole.merge_stages(3).to_dataframe())
    with pytest.raises(sj.InputError, match="another run: classes"):
        sj.adapt(model, target, "monge", out=tmp_path, runtime=QUIET)


def test_a_model_of_merged_stages_reads_a_store_of_five(tiny_store, tiny_config, target):
    merged = sj.data.merge_stages(tiny_store, 3)
    model = sj.train(merged, method="erm", config=tiny_config, steps=20, runtime=QUIET).model
    predicted = sj.inference.predict(model, sj.data.merge_stages(target, 3)).argmax(-1)
    scores = sj.evaluate(model, target, "auto", runtime=QUIET)
    assert_as_by_hand(scores["source_only"], np.array([*INTO[3], -1])[target.y], predicted)
    assert scores["class_names"] == ["W", "NREM", "REM"] and "NREM" in scores["notes"]["t0"]
    assert sj.evaluate(model, target, classes=2)["class_names"] == ["W", "Sleep"]
    with pytest.raises(sj.InputError, match="The model has the classes W, NREM, REM"):
        sj.evaluate(model, target, classes=4)


def test_predictions_of_the_last_release_have_no_class_names_and_still_score(target, tmp_path):
    found = Predictions.of(target, np.eye(5, dtype="f4")[target.y])
    np.savez(tmp_path / "old.npz", **{k: v for k, v in vars(found).items() if k != "class_names"})
    assert Predictions.load(tmp_path / "old.npz").scores() == found.scores(target.spec.class_names)


def test_several_stores_are_scored_together_and_each_as_it_is_alone(
    model, target, tiny_store, tmp_path
):
    stores = {"clinic": target, "home": tiny_store.select(["p0"])}
    together = sj.evaluate(model, stores, "monge", classes=4, out=tmp_path / "scores")
    run = sj.adapt(model, stores, "monge", classes=4, out=tmp_path / "run", runtime=QUIET)
    for name, store in stores.items():
        alone = sj.evaluate(model, store, "monge", classes=4)["confusion"]
        assert together["cohorts"][name]["confusion"] == alone
    assert run.metrics["confusion"] == together["confusion"]
    assert "<th>clinic</th>" in (tmp_path / "scores" / "report.html").read_text()
