"""Several stores as one source, and merged stages in training."""

import dataclasses

import numpy as np
import pytest
from sklearn.metrics import f1_score

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.data import Batches, Sampling
from sleepjax.data.cohorts import join, open_cohorts
from sleepjax.training.config import make_run_config
from tests.support import QUIET, cohort


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohorts")
    sizes = {"c": 3, "a": 2, "b": 4}
    return {
        name: cohort(folder / name / "store", people=n, prefix=name, seed=n)
        for name, n in sizes.items()
    }


def test_a_joined_store_reads_each_cohorts_own_rows(stores):
    parts = [stores["c"].select(["c0", "c2"]), stores["a"].unlabelled(), stores["b"]]
    joined = join(open_cohorts(parts))
    assert list(dict.fromkeys(joined.cohorts.values())) == ["c", "a", "b"]
    x = np.concatenate([part.x[part.rows] for part in parts])
    np.testing.assert_array_equal(joined.x[joined.rows], x)
    assert not joined.select(["a0", "a1"]).is_labelled
    batch = Batches(joined, Sampling(batch_size=40, length=3, labelled=False))[0]
    np.testing.assert_array_equal(batch["x"], x[batch["epoch"]])


@pytest.mark.parametrize(("domain", "count"), [("cohort", 3), ("subject", 6)])
def test_a_batch_is_balanced_over_the_domains(stores, domain, count):
    config = make_run_config(stores, method="erm", config={"domain": domain, "validation": 0})
    store = config.data(0)["train"]
    batch = Batches(store, Sampling(batch_size=120, balance="subjects", groups=6))[0]
    people = np.array([store.nights[i].subject for i in batch["night"]]).reshape(6, 20)
    domains = people.astype("U1") if domain == "cohort" else people
    assert (domains == domains[:, :1]).all() and len(set(domains[:, 0])) == count
    assert len(set(batch["subject"])) == count
    assert (people != people[:, :1]).any() == (domain == "cohort")


def test_each_cohort_is_left_out_in_turn(stores, tiny_config, tmp_path, capsys):
    paths = [str(store.path) for store in stores.values()]
    words = f"--method erm --config {tiny_config} --folds cohorts --out {tmp_path}".split()
    assert main(["train", *paths, *words]) == 0
    assert "Scored on the cohorts left out" in capsys.readouterr().out
    run = sj.Run.open(tmp_path)
    for i, (name, store) in enumerate(stores.items()):
        assert not [p for p in run.models[i].provenance["subjects"] if p.startswith(name)]
        y = store.y[store.rows]
        guess = sj.inference.predict(run.models[i], store).argmax(-1)
        expected = f1_score(y[y >= 0], guess[y >= 0], average="macro")
        assert run.metrics["cohorts"][name]["macro_f1"] == pytest.approx(expected)
        assert expected > 0.8
    assert run.metrics.to_dataframe("cohort").index.tolist() == list(stores)
    assert "the cohorts left out" in run._repr_html_()


def test_namesakes_stay_together_or_are_warned_of(tiny_store, tmp_path):
    other = cohort(tmp_path / "other", seed=1)
    twice = {"fpz": tiny_store, "pz": other}
    for split in make_run_config(twice, method="erm", folds=3).splits:
        for people in (split.source.test, split.source.validation):
            names = [person.split("/")[1] for person in people]
            assert names and all(names.count(name) == 2 for name in names)
    target = cohort(tmp_path / "target", seed=2)
    split = make_run_config(twice, target=target, method="erm", folds=3).splits[0]
    assert split.test == ("p0", "p3")
    assert not [p for p in split.source.train + split.source.validation if p[-2:] in split.test]
    with pytest.warns(sj.SleepjaxWarning, match="Several cohorts have people named p0"):
        splits = make_run_config(twice, method="erm", folds="cohorts").splits
    assert splits[1].test == tuple(f"pz/p{i}" for i in range(6))


def test_what_cannot_be_left_out_or_joined_is_refused(stores):
    a, b = stores["a"], stores["b"]
    renamed = dataclasses.replace(b.spec, feature_names=("b", "a", "c"))
    for given, options, message in [
        (a, {}, "needs several stores"),
        ([a, b, b.select(["b1"])], {}, "share an identical night"),
        ([a, b.unlabelled()], {}, "Cohort b has no scoring"),
        ([a, b], {"target": stores["c"]}, "With a target"),
        ([a, dataclasses.replace(b, spec=renamed)], {}, "a and b cannot be joined"),
        ([a, b], {"target": [a, b]}, "The target is one store"),
        ([], {}, "empty"),
    ]:
        with pytest.raises(sj.InputError, match=message):
            make_run_config(given, method="erm", folds="cohorts", **options)


def test_training_on_merged_stages(tiny_store, tiny_config):
    options = {"method": "erm", "config": tiny_config, "runtime": QUIET}
    run = sj.train(tiny_store, classes=3, folds=2, **options)
    counts = np.bincount(tiny_store.y[tiny_store.y >= 0])
    assert run.metrics["class_names"] == ["W", "NREM", "REM"]
    assert np.sum(run.metrics["confusion"], 1).tolist() == [counts[0], sum(counts[1:4]), counts[4]]
    assert run.metrics["macro_f1"] > 0.8
    again = make_run_config(tiny_store, method="erm", init=run, folds=2)
    assert again.source.spec.class_names == ("W", "NREM", "REM")


def test_a_five_stage_model_is_tuned_to_merged_stages(tiny_store, tiny_config, tmp_path):
    source = sj.train(tiny_store, method="erm", config=tiny_config, runtime=QUIET).model
    lab = sj.data.merge_stages(cohort(tmp_path, people=5, prefix="t", seed=1), 3)
    options = {"method": "finetune", "init": source, "folds": 2, "steps": 1, "runtime": QUIET}
    run = sj.train(lab, **options, config={"method.personalize": "none"})
    assert run.model.spec.class_names == ("W", "NREM", "REM")
    expected = sj.evaluate(source, lab)["macro_f1"]
    assert run.metrics["finetuning"]["before"]["macro_f1"] == pytest.approx(expected)
    assert run.metrics["macro_f1"] > 0.8  # After one step, so the classifier was carried over.


def test_people_may_be_numbers_and_counts_whole_floats():
    x = np.random.default_rng(0).normal(size=(30, 3))
    store = sj.Store.from_arrays(x, np.arange(30) % 5, subjects=np.repeat(range(3), 10))
    split = [sj.Fold(train=np.array([0, 1]), test=[2])]
    config = make_run_config(store, method="erm", split=split, steps=1e3)
    assert config.splits[0].test == ("2",) and repr(config.steps) == "1000"
