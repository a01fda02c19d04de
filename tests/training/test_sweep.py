import csv
import dataclasses
import json
import shutil

import numpy as np
import pytest
from scipy import stats

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.training.sweeping import plan_settings
from tests.support import QUIET, assert_same_model


@pytest.fixture(scope="module")
def options(tiny_config):
    return {"methods": ["erm"], "folds": 3, "config": tiny_config, "runtime": QUIET}


@pytest.fixture(scope="module")
def swept(tiny_store, options, tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    return sj.sweep(tiny_store, seeds=2, values={"steps": np.array([2, 20])}, out=out, **options)


def test_the_table_holds_each_runs_scores_and_a_paired_test(swept, tiny_store, tiny_config):
    table, chosen = swept.to_dataframe(), "erm (chosen on validation)"
    assert table.index.tolist() == ["erm steps=2", "erm steps=20", chosen]
    options = {"method": "erm", "folds": 3, "config": tiny_config, "runtime": QUIET}
    alone = sj.train(tiny_store, steps=20, seed=1, fold=2, **options)
    assert_same_model(alone.model, swept.runs["erm steps=20"][1].models[2])
    kappas = [run.metrics["kappa"] for run in swept.runs["erm steps=2"]]
    row = table.loc["erm steps=2"]
    assert (row["kappa"], row["kappa_sd"]) == pytest.approx(
        (np.mean(kappas), np.std(kappas, ddof=1))
    )

    assert set(swept.chosen["erm"].values()) == {swept.best} == {"erm steps=20"}
    short, long = (
        np.mean([run.metrics.to_dataframe()["macro_f1"] for run in runs], 0)
        for runs in swept.runs.values()
    )
    assert row["difference"] == pytest.approx(np.mean(short - long))
    assert row["t_p_holm"] == pytest.approx(2 * stats.ttest_rel(short, long).pvalue)
    assert row["worst_subject"] == pytest.approx(short.min())
    with (swept.path / "table.csv").open() as file:
        assert [float(line["kappa"]) for line in csv.DictReader(file)] == table["kappa"].tolist()
    assert sj.Sweep.open(swept.path).rows() == swept.rows()
    assert chosen in str(swept) and chosen in swept._repr_html_()


def test_each_fold_chooses_on_its_own_validation_people_alone(swept):
    """The long runs keep their better test scores, but fail on the validation people of fold 1."""

    def spoiled(run):
        own = run.outcomes[1]
        wrong = dataclasses.replace(own.validation, logits=-own.validation.logits)
        outcomes = {**run.outcomes, 1: dataclasses.replace(own, validation=wrong)}
        return dataclasses.replace(run, outcomes=outcomes)

    short, long = swept.runs.values()
    result = dataclasses.replace(swept, runs={**swept.runs, "erm steps=20": [*map(spoiled, long)]})
    assert result.chosen == {"erm": {0: "erm steps=20", 1: "erm steps=2", 2: "erm steps=20"}}
    hits = [
        sum(np.trace(run.metrics["folds"][f"fold-{i}"]["confusion"]) for i, run in enumerate(runs))
        for runs in zip(long, short, long, strict=True)
    ]
    accuracy = np.mean(hits) / long[0].metrics["n_epochs"]
    assert result.rows()[-1]["accuracy"] == pytest.approx(accuracy)
    for i, outcome in long[0].outcomes.items():
        people = long[0].config["splits"][str(i)]["source"]["validation"]
        assert set(outcome.validation.subject) == set(people)


def test_a_sweep_resumes_and_grows_by_training_only_what_is_new(
    swept, tiny_store, tiny_config, tmp_path, capsys
):
    out = shutil.copytree(swept.path, tmp_path / "sweep")
    shutil.rmtree(out / "erm,steps=2" / "seed-1" / "fold-1")
    words = f"--method erm --folds 3 --config {tiny_config} --seeds 2 --vary steps=2,20 --json"
    command = ["sweep", str(tiny_store.path), "--out", str(out), *words.split()]
    assert main(command) == 0
    assert json.loads(capsys.readouterr().out) == swept.rows()
    assert main([*command, "--vary", "steps=3", "--fold", "0"]) == 0
    trained = [line.split()[0] for line in capsys.readouterr().err.splitlines() if "loss" in line]
    assert trained == ["erm,steps=3/seed-0/fold-0", "erm,steps=3/seed-1/fold-0"]
    assert "folds 1 of 3" in str(sj.Sweep.open(out))


def test_a_value_is_for_the_methods_that_have_it(tiny_store):
    values, config = {"method": {"alpha": [0, 1]}}, {"method.soft": True}
    planned = plan_settings(tiny_store, ["erm", "msms"], values, config)
    assert list(planned) == ["erm", "msms alpha=0.0", "msms alpha=1.0"]
    erm, _, msms = (config for _, config in planned.values())
    assert erm.plan.method.soft and msms.plan.method.alpha == 1 and len(erm.splits) == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": {"method.schedule.learning_rte": [1]}}, "Did you mean"),
        ({"values": {"steps": [1, 0]}}, "steps must be at least 1"),
        ({"values": {"steps": 3}}, "list of values"),
        ({"values": {"steps": [3, 3]}}, "given twice"),
        ({"values": {"steps": [1, 2]}, "steps": 3}, "both fixed and varied"),
        ({"values": {"validation": [1, 2]}}, "cannot vary validation"),
        ({"values": {"steps": [1, 2]}, "config": {"validation": 0}}, "chosen on validation people"),
        ({"methods": ["erm", "mssm"]}, "Did you mean 'msms'"),
        ({"methods": np.array(["erm", "mssm"])}, "Did you mean 'msms'"),
        ({"methods": {"erm": 0, "mssm": 0}.keys()}, "Did you mean 'msms'"),
        ({"methods": {"erm", "msms"}}, "a set has no order"),
        ({"methods": [["erm", "msms"]]}, "A method is a name"),
        ({"network": np.array(["features", "adats"])}, "Did you mean 'adast'"),
        ({"network": ["features", "adats"]}, "Did you mean 'adast'"),
        ({"folds": "loso"}, "or 'cohorts' for leave-one-cohort-out"),
        ({"baseline": "msms"}, "Unknown baseline"),
        ({"seeds": [1, 1]}, "distinct seeds"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_trained(
    tiny_store, options, changes, message, tmp_path
):
    with pytest.raises(sj.InputError, match=message):
        sj.sweep(tiny_store, **options | changes, out=tmp_path / "sweep")
    assert not (tmp_path / "sweep").exists()
