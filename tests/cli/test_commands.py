import json

import pytest

from sleepjax.cli import main
from sleepjax.cli.dispatch import COMMANDS
from tests.support import finish, start

NETWORKS = """sleepyco adast seqsleepnet tinysleepnet deepsleepnet recsleepnet attnsleep sleepeegnet
hypnodensity features"""
METHODS = """erm supcon msms irm pcl comet sleepdg cpc adast ada ada-pseudo ada-semi finetune coral
mdda dsan dann adda cdan dirt-t sf-uida bn cpc-adapt simsiam adacontrast cotta c-sfda monge auto"""


def test_help_imports_no_jax():
    code = f"""import sys; from sleepjax.cli import main
assert all(main([*name, "--help"]) == 0 for name in [[], *zip({list(COMMANDS)})])
assert "jax" not in sys.modules"""
    assert "usage: sleepjax train" in finish(start("-c", code))[0]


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
    ],
)
def test_a_mistake_gives_one_message_and_status_2(
    capsys, monkeypatch, tmp_path, arguments, message
):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert message in err and not out and not list(tmp_path.iterdir())


def test_train_prints_scores_and_shows_progress_apart(capsys, tiny_store, tiny_config, tmp_path):
    options = ["--method", "erm", "--config", tiny_config, "--seeds", 2, "--steps", 7]
    assert main(list(map(str, ["train", tiny_store.path, "--out", tmp_path, *options]))) == 0
    out, err = capsys.readouterr()
    metrics = json.loads((tmp_path / "seed-1" / "metrics.json").read_text())
    assert f"macro-F1 {metrics['macro_f1']:.3f}" in out and "validation people" in out
    assert "seed-1 supervised: step 7/7" in err


def test_bench_sweeps_the_batch_size(capsys, tiny_config):
    options = ["--network", "features", "--method", "erm", "--config", str(tiny_config)]
    sweep = ["--batch-size", "2", "--batch-size", "8", "--seconds", "0.01"]
    assert main(["bench", "--json", *options, *sweep]) == 0
    result = json.loads(capsys.readouterr().out)
    small, large = result["steps"]
    assert small["epochs_per_s"] * small["step_s"] == pytest.approx(2 * 4)
    work = [step["gflop_per_s"] * step["step_s"] for step in (small, large)]
    assert work[1] == pytest.approx(4 * work[0], rel=0.05)
    assert large["roof_share"] == pytest.approx(large["gflop_per_s"] / result["roof_gflop_per_s"])
    assert large["peak_memory_mb"] > small["peak_memory_mb"] > 0 < small["compile_s"]
