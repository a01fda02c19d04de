import dataclasses
import json

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score, f1_score

import sleepjax as sj
from sleepjax.benchmark.synthetic import noise_store
from sleepjax.core import InputSpec
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.training.config import make_run_config
from tests.support import QUIET, TINY, assert_same_model, cohort


@pytest.fixture(scope="module")
def train(tiny_store, tiny_config):
    def train(store=tiny_store, **options):
        usual = {"method": "erm", "config": tiny_config, "runtime": QUIET}
        return sj.train(store, **usual | options)

    return train


@pytest.fixture(scope="module")
def run(train, tmp_path_factory):
    return train(folds=3, out=tmp_path_factory.mktemp("run"))


def test_every_scored_epoch_is_predicted_once_and_scored_as_scikit_learn_does(run, tiny_store):
    metrics, found = json.loads((run.path / "metrics.json").read_text()), run.predictions
    scored = found.y >= 0
    assert len(set(zip(found.night, found.epoch_index, strict=True))) == tiny_store.n_epochs
    assert metrics["n_epochs"] == (tiny_store.y >= 0).sum()
    truth, guess = found.y[scored], found.logits.argmax(-1)[scored]
    assert metrics["macro_f1"] == pytest.approx(f1_score(truth, guess, average="macro"))
    assert metrics["kappa"] == pytest.approx(cohen_kappa_score(truth, guess))
    assert metrics["macro_f1"] > 0.8
    assert sorted(metrics["per_subject"]) == list(tiny_store.subjects)
    assert metrics["complete"] and metrics["scored_on"] == "test people"


def test_a_fold_tests_on_every_kth_person_and_keeps_its_files(run, tiny_store):
    folder = run.path / "fold-1"
    people = json.loads((folder / "subjects.json").read_text())["source"]
    assert people["test"] == ["p1", "p4"]
    assert sorted(people["train"] + people["validation"]) == ["p0", "p2", "p3", "p5"]
    assert {"log.jsonl", "checkpoints", "model"} <= {path.name for path in folder.iterdir()}
    model = TrainedModel.load(folder / "model")
    assert model.provenance["subjects"] == ["p0", "p2", "p3", "p5"]
    again = predict(model, tiny_store.select(people["test"]))
    np.testing.assert_array_equal(again, run.outcomes[1].predictions.logits)


def test_the_labels_of_test_people_do_not_reach_the_model(train, run, tiny_store):
    y, rows = tiny_store.y.copy(), tiny_store.select(["p1", "p4"]).rows
    y[rows] = np.random.default_rng(0).permutation(y[rows])
    other = train(dataclasses.replace(tiny_store, y=y), folds=3, fold=1).model
    assert_same_model(other, run.models[1])
    assert other.temperature == run.models[1].temperature


def test_folds_trained_apart_share_a_folder_and_add_up(train, run, tmp_path):
    assert not train(folds=3, fold=2, out=tmp_path).metrics["complete"]
    train(folds=3, out=tmp_path)
    assert json.loads((tmp_path / "metrics.json").read_text()) == run.metrics


def test_without_folds_the_scores_are_the_validation_peoples(train, tmp_path):
    run = train(out=tmp_path)
    assert run.metrics["scored_on"] == "the source's validation people"
    assert list(run.metrics["per_subject"]) == run.config["splits"]["0"]["source"]["validation"]
    assert_same_model(TrainedModel.load(tmp_path / "model"), run.model)


def test_a_finished_run_is_left_alone_and_a_changed_one_is_refused(train, run, tmp_path):
    files = {path: path.stat().st_mtime_ns for path in run.path.rglob("*.*") if path.is_file()}
    assert train(folds=3, out=run.path).metrics == run.metrics
    with pytest.raises(sj.InputError, match="seed was 0 and is now 1"):
        train(folds=3, out=run.path, seed=1)
    with pytest.raises(sj.InputError, match=r"network\.config\.hidden was 4 and is now 2"):
        train(folds=3, out=run.path, config={"network": {**TINY, "hidden": 2}}, steps=None)
    with pytest.raises(sj.InputError, match=r"store\.fingerprint was"):
        train(cohort(tmp_path, seed=1), folds=3, out=run.path)
    assert files == {path: path.stat().st_mtime_ns for path in files}


def test_overwriting_deletes_only_what_a_run_wrote(train, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(sj.InputError, match="not a sleepjax run"):
        train(out=tmp_path)
    train(out=tmp_path, folds=2, fold=1, overwrite=True)
    assert train(out=tmp_path, seed=1, overwrite=True).config["seed"] == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "fold-1").exists()


def test_a_foreign_folder_with_files_of_our_names_is_never_replaced(train, tmp_path):
    (tmp_path / "config.json").write_text("{}")
    with pytest.raises(sj.InputError, match=r"would replace its config\.json"):
        train(out=tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["config.json"]


def test_with_a_target_its_test_people_are_left_out_of_the_source_too(tiny_store):
    recipe = make_run_config(tiny_store, target=tiny_store, method="dann", folds=2)
    data = recipe.splits[0].data(recipe.plan, tiny_store, tiny_store)
    assert recipe.splits[0].test == ("p0", "p2", "p4")
    assert {person for store in data.values() for person in store.subjects} == {"p1", "p3", "p5"}
    assert set(data) == {"train", "validation", "target"} and data["target"].y is None


def test_each_fold_can_start_from_its_own_model_and_a_leak_is_pointed_out(run, tiny_store):
    recipe = make_run_config(tiny_store, method="erm", folds=3, init=run.path)
    assert [model.digest() for model in recipe.inits] == [m.digest() for m in run.models.values()]
    recipe = make_run_config(tiny_store, method="erm", folds=3, init=run.models[0])
    recipe.start(0, seed=0)
    with pytest.warns(sj.SleepjaxWarning, match="trained on p1, p4, and fold 1"):
        recipe.start(1, seed=0)


def test_a_split_of_ones_own_is_followed(train):
    split = [sj.Fold(train=("p0", "p1"), validation=("p2",), test=("p5",))]
    run = train(split=split)
    assert list(run.metrics["per_subject"]) == ["p5"]
    assert run.model.provenance["subjects"] == ["p0", "p1", "p2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mmss"}, "Did you mean 'msms'"),
        ({"method": "adast"}, "Give --target"),
        ({"method": "bn"}, "Use sleepjax adapt"),
        ({"network": "sleepyco"}, "waveform"),
        ({"folds": 7}, "number of people"),
        ({"folds": 2, "fold": 2}, "from 0 to 1"),
        ({"fold": 0}, "needs folds"),
        ({"steps": 0}, "at least 1"),
        ({"seed": -1}, "negative"),
        ({"config": {"methods": {}}}, "Did you mean 'method'"),
        ({"config": {"method": {"schedule": {"steps": "9"}}}}, "must be of type int"),
        ({"target": noise_store(InputSpec(feature_names=("z",)))}, "but the network reads"),
        ({"runtime": sj.Runtime(devices=99)}, "JAX finds 1"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(train, tmp_path, options, message):
    with pytest.raises(sj.InputError, match=message):
        train(**{"out": tmp_path / "run", "config": None} | options)
    assert not (tmp_path / "run").exists()


def test_a_store_without_scoring_is_refused(train, tiny_store):
    with pytest.raises(sj.InputError, match="needs scored epochs"):
        train(tiny_store.unlabelled())


@pytest.mark.parametrize("method", ["msms", pytest.param("adast", marks=pytest.mark.slow)])
def test_five_folds_as_one_program_score_as_five_in_turn(tiny_store, method, capsys):
    own = {"subjects": 2, "encoder": {"batch_size": 16}} if method == "msms" else {}
    options = {"method": method, "folds": 5, "steps": 20, "target": None if own else tiny_store}
    options["config"] = {"network": TINY, "method": own}
    in_turn = sj.train(tiny_store, runtime=QUIET, **options)
    runtime = sj.Runtime(models_per_device=5, store_on_device=True, steps_per_dispatch=8)
    at_once = sj.train(tiny_store, runtime=runtime, **options)
    assert "fold-0 fold-1 fold-2 fold-3 fold-4 " in capsys.readouterr().err
    assert len({model.digest() for model in at_once.models.values()}) == 5
    for name, scores in in_turn.metrics["folds"].items():
        assert abs(at_once.metrics["folds"][name]["macro_f1"] - scores["macro_f1"]) <= 0.01
    np.testing.assert_allclose(at_once.predictions.logits, in_turn.predictions.logits, atol=0.02)
