"""``--set`` and ``--print-config`` on ``adapt``, ``evaluate`` and ``bench``."""

import dataclasses
import json
import tomllib

import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.training.personal_options import personal_method
from tests.support import QUIET

BENCH = "bench --method erm --network features"


@pytest.fixture(scope="module")
def model(tiny_store, tiny_config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("settings") / "model"
    sj.train(tiny_store, method="erm", config=tiny_config, runtime=QUIET).model.save(folder)
    return folder


@pytest.fixture
def run(model, tiny_store, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        name, *words = line.split()
        paths = [str(model), str(tiny_store.path)] * (name != "bench")
        assert main([name, *paths, *words]) == status
        return capsys.readouterr()[bool(status)]

    return run


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("adapt --method sf-uida --preset paper --seed 3 --group", "method.confidence", 0.5),
        ("adapt --method sf-uida", "method.contrast", "none"),
        ("evaluate --adapt auto --classes 3 --nightly", "method.tolerance", 2.0),
        ("evaluate", "classes", 2),
        (f"{BENCH} --precision bfloat16 --batch-size 8", "method.schedule.learning_rate", 0.25),
        ("bench --for v5e-1", "classes", 4),
    ],
)
def test_a_printed_config_holds_the_setting_and_reads_back_alone(run, line, key, value, tmp_path):
    printed = run(f"{line} --set {key}={value} --print-config")
    assert not list(tmp_path.iterdir())
    found = tomllib.loads(printed)
    for part in key.split("."):
        found = found[part]
    assert found == value
    (tmp_path / "printed.toml").write_text(printed)
    again = run(f"{line.split()[0]} --config printed.toml --print-config")
    assert tomllib.loads(again) == tomllib.loads(printed)


def test_a_printed_config_gives_the_same_scores_and_the_same_run(run, tmp_path):
    options = "auto --nightly --classes 4 --seed 2 --set method.fewest_epochs=1000"
    (tmp_path / "own.toml").write_text(run(f"evaluate --adapt {options} --print-config"))
    scores = json.loads(run("evaluate --config own.toml --json"))
    assert scores == json.loads(run(f"evaluate --adapt {options} --json"))
    assert "too few" in scores["notes"]["p0a"] and len(scores["confusion"]) == 4
    assert run(f"adapt --method {options} --out run") == run("adapt --config own.toml --out run")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("adapt --out run --set method.tolerence=1", "Did you mean 'method.tolerance'"),
        ("evaluate --adapt auto --set tolerance=1", "Did you mean 'method.tolerance'"),
        (f"{BENCH} --set method.learning_rate=1", "'method.schedule.learning_rate'"),
        ("evaluate --set method.tolerance=1", "no effect: nothing is adapted"),
        ("adapt --out run --seed 1 --set seed=2", "no effect: --seed replaces it"),
        ("adapt --out run --method bn --set method.name=auto", "given as bn"),
        ("bench --set folds=5", "no effect: bench compiles"),
        (f"{BENCH} --batch-size 2 --set method.schedule.batch_size=4", "--batch-size replaces"),
        ("bench --precision float32 --set network.precision=bfloat16", "--precision replaces"),
        ("adapt", "--out"),
    ],
)
def test_a_wrong_or_idle_setting_is_refused(run, line, message, tmp_path):
    assert message in run(line, 2) and not list(tmp_path.iterdir())


def test_a_nested_change_keeps_the_rest_of_what_a_model_carries(model):
    carried = {"name": "sf-uida", "config": {"contrast": {"batch_size": 3}}}
    model = dataclasses.replace(sj.pretrained.load_model(model), personalization=carried)
    found = personal_method("sf-uida", model, config={"method.contrast.learning_rate": 0.5})
    assert (found.contrast.batch_size, found.contrast.learning_rate) == (3, 0.5)
