"""Several devices and several hosts, as virtual devices and processes on loopback."""

import shutil
import socket
from pathlib import Path

import pytest

import sleepjax as sj
from sleepjax.training.hosts import connect
from tests.support import QUIET, assert_same_model, cohort, finish, start, wait_for


def on_two_hosts(*command):
    """Two processes with two devices each."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    hosts = ("--coordinator", address, "--processes", 2, "--process-id")
    return [start("-m", "sleepjax", *command, *hosts, i, devices=2) for i in (0, 1)]


def test_four_devices_give_what_one_gives(tiny_store, tiny_config):
    script = Path(__file__).with_name("on_four_devices.py")
    _, progress = finish(start(script, tiny_store.path, tiny_config, devices=4))
    assert "seed-0/fold-0 seed-0/fold-1 seed-0/fold-2 seed-1/fold-0 supervised" in progress


def test_two_hosts_train_one_model_survive_a_kill_and_hand_over_to_one_device(
    tiny_store, tiny_config, tmp_path
):
    out, copy, children = tmp_path / "run", tmp_path / "copy", []

    def launch(*options):
        command = ("train", tiny_store.path, "--method", "erm", "--config", tiny_config, *options)
        children[:] = on_two_hosts(*command, "--out", out)

    try:
        launch("--checkpoint-every", 0, "--log-every", 2)
        wait_for((out / "checkpoints" / "2").exists, children[0])
        for child in reversed(children):
            child.kill()
            child.communicate()
        shutil.copytree(out, copy)
        launch("--log-every", 10)
        printed = [finish(child)[0] for child in children]
    finally:
        for child in children:
            child.kill()
    assert "macro-F1" in printed[0] and "macro-F1" not in printed[1]
    options = {"method": "erm", "config": tiny_config, "runtime": sj.Runtime(log_every=10)}
    two, one = sj.Run.open(out), sj.train(tiny_store, **options)
    assert two.logs["model"][0]["step"] == 2  # It resumed, with the first launch's log.
    assert two.logs["model"][-2]["loss"] == pytest.approx(one.logs["model"][-2]["loss"], rel=1e-3)
    assert_same_model(two.model, one.model, 1e-3)
    assert_same_model(sj.train(tiny_store, out=copy, **options).model, one.model, 1e-3)


def test_scored_windows_need_not_split_over_the_hosts(tiny_store, tiny_config, tmp_path):
    target = cohort(tmp_path / "target", people=2, seed=1, prefix="t")
    init, config, out = tmp_path / "init", tmp_path / "semi.toml", tmp_path / "run"
    sj.train(tiny_store, method="erm", config=tiny_config, runtime=QUIET).model.save(init)
    config.write_text("[method]\nlabelled_batch_size = 3\n")
    options = {"method": "ada-semi", "init": init, "config": config, "steps": 4}
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    hosts = on_two_hosts("train", tiny_store.path, "--target", target.path, *flags, "--out", out)
    try:
        one = sj.train(tiny_store, target=target, runtime=QUIET, **options)
        for host in hosts:
            finish(host)
    finally:
        for host in hosts:
            host.kill()
    assert_same_model(sj.Run.open(out).model, one.model, 1e-4)


@pytest.mark.parametrize(
    "arguments", [("127.0.0.1", 2, 0), ("127.0.0.1:9",), ("127.0.0.1:9", 2, 2)]
)
def test_an_incomplete_address_is_refused_before_connecting(arguments):
    with pytest.raises(sj.InputError, match="coordinator"):
        connect(*arguments)
