import json
import os
import re

import pytest

import sleepjax as sj
from sleepjax.cli import dispatch, main
from sleepjax.cli.dispatch import COMMANDS
from sleepjax.data.simulate import simulate_cohort
from tests.support import finish, start

NETWORKS = """sleepyco adast seqsleepnet tinysleepnet deepsleepnet recsleepnet attnsleep sleepeegnet
hypnodensity robustsleepnet anysleep features"""
METHODS = """erm supcon msms irm pcl comet sleepdg cpc adast ada ada-pseudo ada-semi finetune coral
mdda dsan dann adda cdan dirt-t sf-uida bn cpc-adapt simsiam adacontrast cotta c-sfda monge auto"""


def test_help_and_the_caller_of_a_compiler_import_no_jax():
    code = f"""import sys; from sleepjax.cli import main
assert all(main([*name, "--help"]) == 0 for name in [[], *zip({list(COMMANDS)})])
assert main(["bench", "--for", "v5e-8"]) == 2
assert "jax" not in sys.modules"""
    assert "usage: sleepjax train" in finish(start("-c", code))[0]


@pytest.mark.parametrize(("device", "expected"), [(None, "cpu"), ("accel0", None)])
def test_libtpu_is_left_unloaded_unless_there_is_a_device(monkeypatch, tmp_path, device, expected):
    (tmp_path / (device or "null")).touch()
    monkeypatch.setattr(dispatch, "find_spec", bool)
    monkeypatch.setattr(dispatch, "Path", lambda _: tmp_path)
    monkeypatch.delenv("JAX_PLATFORMS")
    assert main(["train", "--help"]) == 0 and os.environ.get("JAX_PLATFORMS") == expected


def test_list_names_everything(capsys):
    assert main(["list", "--json"]) == 0
    names = json.loads(capsys.readouterr().out)
    assert set(names["networks"]) == set(NETWORKS.split())
    assert set(names["methods"]) == set(METHODS.split())
    assert {"sleep-edf", "npz"} <= set(names["layouts"]) and names["codes"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["trian"], "Did you mean 'train'"),
        (["train", "nowhere", "--out", "run"], "nowhere does not exist"),
        (["train", "nowhere"], "--out"),
        (["train", "nowhere", "--out", "run", "--processes", "2"], "need --coordinator"),
        (["bench", "--config", "none.toml"], "none.toml"),
        (["bench", "--for", "v5e-4"], "Choose from: v5e-1, v5e-8"),
        (["bench", "--for", "v5e-8", "--hlo", "programs"], "'compilers' extra"),
        (["bench", "--for", "h100-8"], "'compilers' extra"),
        (["bench", "--hlo", "programs"], "need --for"),
        (["bench", "--for", "v5e-8", "--check"], "Leave out --for"),
        (["bench", "--phase", "contrastiv"], "Did you mean 'contrastive'"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(
    capsys, monkeypatch, tmp_path, arguments, message
):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert message in err and not out and not list(tmp_path.iterdir())


@pytest.mark.parametrize("url", ["gs://bucket/run", "s3://bucket", "https://example.org/run"])
def test_a_url_is_refused_as_a_place_to_write(capsys, monkeypatch, tiny_store, tmp_path, url):
    (night,) = simulate_cohort(tmp_path / "nights", n_people=1, n_epochs=4)
    monkeypatch.chdir(tmp_path)
    train = ["train", tiny_store.path, "--method", "erm"]
    for words in (
        train,
        [*train, "--seeds", 2],
        ["stage", night],
        ["prepare", night.parent],
        ["demo"],
    ):
        assert main([*map(str, words), "--out", url]) == 2
        assert re.search(rf"{url}\S* is a URL.*Mount the bucket", capsys.readouterr().err)
    assert [path.name for path in tmp_path.iterdir()] == ["nights"]


def test_train_prints_scores_and_shows_progress_apart(capsys, tiny_store, tiny_config, tmp_path):
    options = ["--method", "erm", "--config", tiny_config, "--seeds", 2, "--steps", 7]
    assert main(list(map(str, ["train", tiny_store.path, "--out", tmp_path, *options]))) == 0
    out, err = capsys.readouterr()
    metrics = json.loads((tmp_path / "seed-1" / "metrics.json").read_text())
    assert f"macro-F1 {metrics['macro_f1']:.3f}" in out and "validation people" in out
    assert "seed-1 supervised: step 7/7" in err
    assert f"Back end cpu, 1 device (cpu), float32; sleepjax {sj.__version__}, jax " in err


def test_train_takes_a_precision_and_names_it_even_when_quiet(
    capsys, tiny_store, tiny_config, tmp_path
):
    options = ["--method", "erm", "--config", tiny_config, "--precision", "bfloat16", "--quiet"]
    assert main(list(map(str, ["train", tiny_store.path, "--out", tmp_path, *options]))) == 0
    out, err = capsys.readouterr()
    run = sj.Run.open(tmp_path)
    assert "Back end cpu, 1 device (cpu), bfloat16;" in out and not err
    assert run.model.architecture.config.precision == "bfloat16" and run.metrics["macro_f1"] > 0.8


def test_bench_sweeps_the_batch_size(capsys, tiny_config):
    options = ["--network", "features", "--method", "erm", "--config", str(tiny_config)]
    sweep = ["--batch-size", "2", "--batch-size", "8", "--seconds", "0.01"]
    assert main(["bench", "--json", *options, *sweep]) == 0
    result = json.loads(capsys.readouterr().out)
    small, large = result["steps"]
    assert (result["backend"], result["precision"]) == ("cpu", "float32") and result["versions"][
        "jax"
    ]
    assert small["epochs_per_s"] * small["step_s"] == pytest.approx(2 * 4)
    work = [step["gflop_per_s"] * step["step_s"] for step in (small, large)]
    assert work[1] == pytest.approx(4 * work[0], rel=0.05)
    assert large["roof_share"] == pytest.approx(large["gflop_per_s"] / result["roof_gflop_per_s"])
    assert large["peak_memory_mb"] > small["peak_memory_mb"] > 0 < small["compile_s"]
