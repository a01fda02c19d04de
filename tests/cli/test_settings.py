"""--set and --print-config."""

import tomllib

import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.cli.settings import read_value, with_settings
from sleepjax.core.config import override, to_dict, to_toml
from sleepjax.methods import METHODS, make_method
from sleepjax.networks import NETWORKS, Architecture
from tests.support import VECTORS


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        (".5", 0.5),
        ("12", 12),
        ("True", True),
        ("false", False),
        ("None", "none"),
        ("adamw", "adamw"),
        ("'12'", "12"),
        ("'a,b'", "a,b"),
        ("[-2, -1]", [-2, -1]),
        ("-2,-1", [-2, -1]),
        ("(0.9, 0.99)", [0.9, 0.99]),
        ("[ST701,ST702]", ["ST701", "ST702"]),
        ("[[1,2],[3]]", [[1, 2], [3]]),
        ("[1,2],[3]", [[1, 2], [3]]),
        ("[]", []),
        ("{steps = 3, passes = 1}", {"steps": 3, "passes": 1}),
    ],
)
def test_a_value_is_read_as_people_type_it(text, value):
    assert repr(read_value(text)) == repr(value)


def test_settings_go_over_the_file_and_keep_the_rest_of_it(tiny_config):
    settings = ["method.schedule.steps=5", "method=erm", "method.schedule.steps = 7"]
    assert with_settings(tiny_config, settings)["method"] == {
        "name": "erm",
        "schedule": {"steps": 7, "learning_rate": 0.03, "validate_every": 20},
    }


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            "erm --set method.schedule.learning_rte=1",
            "Did you mean 'method.schedule.learning_rate'?",
        ),
        ("erm --set learning_rate=1", "Did you mean 'method.schedule.learning_rate'?"),
        ("erm --set method.learning_rate=1", "Did you mean 'method.schedule.learning_rate'?"),
        ("msms --set method.schedule.learning_rate=1", "'method.encoder.learning_rate'"),
        ("erm --set netwrk.dropout=0", "Did you mean 'network.dropout'?"),
        ("erm --set method.schedule.steps=many", "method.schedule.steps must be of type int"),
        ("erm --set method.schedule.steps", "--set takes KEY=VALUE"),
        ("erm --set method.name=msms", "given as erm, but the config has msms"),
        ("erm --set method.schedule=3", "method.schedule must be a table"),
    ],
)
def test_a_wrong_setting_is_named(words, message, tiny_store, tmp_path, capsys):
    command = ["train", str(tiny_store.path), "--out", str(tmp_path / "run"), "--method"]
    assert main(command + words.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_the_printed_config_alone_gives_the_same_run(tiny_store, tiny_config, tmp_path, capsys):
    command = ["train", str(tiny_store.path), "--out", str(tmp_path / "run")]
    flags = f"--method erm --config {tiny_config} --folds 3 --seed 4 --steps 9 --set validation=2"
    assert main([*command, *flags.split(), "--print-config"]) == 0
    (tmp_path / "all.toml").write_text(printed := capsys.readouterr().out)
    assert not (tmp_path / "run").exists()
    assert main([*command[:2], "--config", str(tmp_path / "all.toml"), "--print-config"]) == 0
    assert capsys.readouterr().out == printed
    assert main([*command, "--config", str(tmp_path / "all.toml"), "--fold", "1"]) == 0
    assert main([*command, *flags.split(), "--fold", "1"]) == 0  # It would refuse another run.
    assert "already finished" in capsys.readouterr().err
    config = sj.Run.open(tmp_path / "run").config
    assert (config["seed"], config["steps"], config["folds"]) == (4, 9, 3)


def test_every_config_survives_toml():
    def again(config, base):
        return override(base, tomllib.loads(to_toml(to_dict(config))))

    architecture = Architecture.named("features", VECTORS)
    for name in METHODS:
        small, paper = (make_method(name, architecture, preset) for preset in ("small", "paper"))
        assert (again(small, paper), again(paper, small)) == (small, paper), name
    for kind in NETWORKS.values():
        for preset in kind.presets.values():
            assert again(kind(**preset), kind()) == kind(**preset)
