import dataclasses
import json
import shutil

import numpy as np
import pytest
from scipy import stats

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.core import InputSpec
from sleepjax.data.relative import RELATIVE_NAMES
from sleepjax.data.writer import write_store
from sleepjax.evaluation import agreement
from sleepjax.inference.model import TrainedModel
from sleepjax.networks.architecture import Architecture
from sleepjax.pretrained import load_model
from sleepjax.training.comparison import compare
from sleepjax.training.config import make_run_config
from tests.support import QUIET, TINY, VECTORS, assert_same_model, nights

PEOPLE = ["t0", "t1", "t2", "t3", "t4"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Five scored people on another device, and an unscored one."""
    *scored, last = nights(seed=1, prefix="t", shift=3.0)
    unscored = dataclasses.replace(last, y=np.full_like(last.y, -1))
    return write_store(tmp_path_factory.mktemp("lab"), [*scored, unscored], VECTORS)


@pytest.fixture(scope="module")
def options(tiny_store, tiny_config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("initial")
    sj.train(tiny_store, method="erm", config=tiny_config, out=folder, runtime=QUIET)
    config = folder / "tune.toml"
    config.write_text("[method.schedule]\nsteps = 30\nlearning_rate = 0.01\n")
    return {"method": "finetune", "init": folder / "model", "config": config}


@pytest.fixture(scope="module")
def run(lab, options, tmp_path_factory):
    return sj.train(lab, out=tmp_path_factory.mktemp("tuned"), runtime=QUIET, **options)


def test_each_scored_person_is_compared_with_a_model_that_left_them_out(run, lab, options):
    found = json.loads((run.path / "metrics.json").read_text())["finetuning"]
    assert sorted(found["per_subject"]) == PEOPLE and found["verdict"] == "better"
    initial = sj.evaluate(options["init"], lab)["per_subject"]
    for model, person in zip(run.models.values(), PEOPLE, strict=True):
        assert person not in model.provenance["subjects"]
        after = sj.evaluate(model, lab.select([person]), runtime=QUIET)["macro_f1"]
        assert found["per_subject"][person]["gain"] == after - initial[person]["macro_f1"]
    assert "Fine-tuning helped" in (run.path / "report.html").read_text()


def test_the_one_model_to_use_was_trained_on_everybody(run):
    assert set(PEOPLE) <= set(run.model.provenance["subjects"])
    assert load_model(run.path).digest() == load_model(run.path / "model").digest()
    assert load_model(run.path).digest() == run.model.digest()


def test_the_command_resumes_and_says_how_to_stage(run, lab, options, tmp_path, capsys):
    out = shutil.copytree(run.path, tmp_path / "run")
    for lost in ("model", "checkpoints", "fold-3"):
        shutil.rmtree(out / lost)
    flags = [word for key, value in options.items() for word in (f"--{key}", str(value))]
    assert main(["train", str(lab.path), "--target", str(lab.path), "--out", str(out), *flags]) == 0
    printed, command = capsys.readouterr(), f"sleepjax stage NIGHTS --model {out / 'model'}"
    assert "fold-3" in printed.err and "fold-2" not in printed.err
    assert run.metrics["finetuning"]["sentence"] in printed.out
    assert command in printed.out and command in (out / "report.html").read_text()
    assert_same_model(load_model(out), run.model)


def test_two_people_are_enough_to_run_and_too_few_to_tell(lab, options):
    with pytest.warns(sj.SleepjaxWarning, match="2 people are too few"):
        run = sj.train(lab.select(["t0", "t1", "t5"]), runtime=QUIET, **options)
    assert run.final and run.metrics["finetuning"]["verdict"] == "unclear"
    with pytest.raises(sj.InputError, match="at least two people"):
        make_run_config(lab.select(["t0", "t5"]), **options)
    with pytest.raises(sj.InputError, match="Give --init"):
        make_run_config(lab, method="finetune")


def test_one_night_sets_neither_the_scale_nor_the_summary_of_night_relative_features(tmp_path):
    spec = InputSpec(feature_names=RELATIVE_NAMES)
    model = TrainedModel.fresh(Architecture.named("features", spec, "small", TINY))
    model = dataclasses.replace(model, reference={"prior": np.full(5, 0.2)})
    constant = (0, 0), (0, len(RELATIVE_NAMES) - 3)
    own = [dataclasses.replace(n, x=np.pad(n.x, constant)) for n in nights(people=2)]
    split = [sj.Fold(train=("p0",), test=("p1",))]
    options = {"method": "finetune", "init": model, "split": split, "steps": 2, "runtime": QUIET}
    tuned = sj.train(write_store(tmp_path, own, spec), **options).model
    assert tuned.stats["encoder/input_norm/var"].min() == 1 and tuned.digest() != model.digest()
    assert tuned.reference.keys() == {"prior"}


def test_the_same_nights_given_twice_take_the_targets_scoring(lab, options):
    twice = make_run_config(lab.unlabelled(), target=lab, **options)
    assert [split.test for split in twice.splits] == [(person,) for person in PEOPLE]


def test_tuning_again_is_judged_only_on_new_people(run, lab, options):
    again = make_run_config(lab, **options | {"init": run.models[2]})
    assert [split.test for split in again.splits] == [("t2",)]
    assert list(again.final.target.train) == PEOPLE
    with pytest.raises(sj.InputError, match="trained on every scored person"):
        make_run_config(lab, **options | {"init": run.path})


def test_a_loss_is_called_a_loss_with_students_interval(run):
    y, people = np.tile(np.arange(5), 24), np.repeat(list("abcdef"), 20)
    wrong = np.arange(120) % 20 < 5 + np.arange(120) // 20
    before, after = agreement(y, y, people), agreement(y, (y + wrong) % 5, people)
    gains = [scores["macro_f1"] - 1 for scores in after["per_subject"].values()]
    found = compare(before, after)
    expected = stats.t.interval(0.95, 5, np.mean(gains), stats.sem(gains))
    assert found["interval"] == pytest.approx(expected)
    assert found["sentence"].startswith("The initial model was better:")
    swapped = {
        i: dataclasses.replace(own, before=own.predictions, predictions=own.before)
        for i, own in run.outcomes.items()
    }
    assert dataclasses.replace(run, outcomes=swapped).advice()[0].startswith("Keep the initial")
