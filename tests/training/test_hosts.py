"""Several hosts, as processes on loopback, and a cluster's programs as stand-ins."""

import os
import shlex
import shutil
import socket
import subprocess
from pathlib import Path
from unittest.mock import Mock

import jax
import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.inference import TrainedModel
from sleepjax.training import connect
from sleepjax.training.logs import read_log
from tests.support import QUIET, ROOT, assert_same_model, finish, start


def test_two_hosts_with_their_own_disks_survive_a_failure_of_each(
    tiny_store, tiny_config, tmp_path
):
    disks = [tmp_path / "first", tmp_path / "second"]
    command = ["train", tiny_store.path, "--method", "erm", "--config", tiny_config, "--out", "run"]
    command += ["--checkpoint-every", 0, "--log-every", 10, "--processes", 2]

    def launch(faults, status):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            options = [*command, "--coordinator", f"127.0.0.1:{probe.getsockname()[1]}"]
        script, hosts = Path(__file__).with_name("on_a_host.py"), []
        for i, (disk, fault) in enumerate(zip(disks, faults, strict=True)):
            disk.mkdir(exist_ok=True)
            hosts.append(start(script, fault, *options, "--process-id", i, devices=2, cwd=disk))
        try:
            return [finish(host, status) for host in hosts]
        finally:
            for host in hosts:
                host.kill()

    for faults, host, message in (("", "store"), 1, "went away"), (("disk", ""), 0, "No space"):
        for _, errors in launch(faults, 1):
            last = errors.splitlines()[-1]
            assert last.startswith(f"sleepjax: host {host}: ") and message in last
            assert "Traceback" not in errors
    begun = read_log(disks[0] / "run")[:4]
    shutil.copytree(disks[0] / "run", tmp_path / "copy")
    (printed, _), (silent, _) = launch(("", ""), 0)
    assert "macro-F1" in printed and "macro-F1" not in silent
    assert not list(disks[1].iterdir()) and not list(disks[0].rglob("*unreadable*"))

    options = {"method": "erm", "config": tiny_config, "runtime": QUIET}
    two, one = sj.Run.open(disks[0] / "run"), sj.train(tiny_store, **options)
    assert two.logs["model"][:4] == begun and begun[-1]["step"] == 30
    assert_same_model(two.model, one.model, 1e-3)
    assert_same_model(sj.train(tiny_store, out=tmp_path / "copy", **options).model, one.model, 1e-3)

    # Neither of these batches divides by four.
    own = {"method": {"labelled_batch_size": 3, "schedule": {"batch_size": 6}}}
    semi = {"method": "ada-semi", "target": tiny_store, "init": two.model, "steps": 4}
    expected = sj.train(tiny_store, config=own, runtime=QUIET, **semi).model
    for i in (0, 1):
        assert_same_model(TrainedModel.load(tmp_path / f"semi-{i}"), expected, 1e-4)


def test_a_host_with_another_store_than_the_first_hosts_is_refused(tiny_store, monkeypatch):
    def from_the_first_host(function):
        return lambda: {**function(), "store": {**function()["store"], "fingerprint": "theirs"}}

    monkeypatch.setattr("sleepjax.training.hosts.on_leader", from_the_first_host)
    with pytest.raises(sj.InputError, match=r"first host's: store\.fingerprint was 'theirs'"):
        sj.train(tiny_store, method="erm", steps=1)


@pytest.fixture
def initialize(monkeypatch):
    """Stands in for JAX's, so that nothing listens, connects or looks for a cluster."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "JAX_COORD"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(jax.distributed, "initialize", Mock())
    return jax.distributed.initialize


@pytest.mark.parametrize(
    ("coordinator", "variable", "bound"),
    [
        ("127.0.0.1:9", None, "127.0.0.1:9"),
        ("[::1]:9", None, "[::1]:9"),
        ("localhost:9", None, "localhost:9"),
        ("node0:9", None, None),  # JAX then takes every interface.
        ("node0:9", "127.0.0.2:9", "127.0.0.2:9"),
        ("127.0.0.1:9", "127.0.0.2:9", "127.0.0.2:9"),
    ],
)
def test_where_the_coordinator_listens(initialize, monkeypatch, coordinator, variable, bound):
    if variable:
        monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", variable)
    connect(coordinator, 2, 0)
    assert initialize.call_args.kwargs == {
        "coordinator_bind_address": bound,
        "cluster_detection_method": "deactivate",
    }


@pytest.mark.parametrize(
    ("tasks", "given", "taken"), [("2", None, [0, 1, 2]), ("6", None, None), ("6", [2], [2])]
)
def test_a_slurm_task_that_has_a_node_to_itself_takes_all_its_gpus(
    initialize, monkeypatch, tasks, given, taken
):
    monkeypatch.setenv("SLURM_NTASKS", tasks)
    monkeypatch.setenv("SLURM_STEP_NUM_NODES", "2")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6")
    connect("auto", local_devices=given)
    initialize.assert_called_once_with(None, None, None, taken)


@pytest.mark.parametrize(
    "arguments", [("127.0.0.1", 2, 0), ("127.0.0.1:9",), ("127.0.0.1:9", 2, 2)]
)
def test_an_incomplete_address_is_refused_before_connecting(initialize, arguments):
    with pytest.raises(sj.InputError, match="coordinator"):
        connect(*arguments)
    initialize.assert_not_called()


@pytest.mark.parametrize("text", ["", "all", "3-1", "0,,1"])
def test_gpus_that_are_not_numbers_are_refused(initialize, capsys, text):
    assert main(["train", "s", "--out", "r", "--coordinator", "auto", "--local-devices", text]) == 2
    assert "must number GPUs" in capsys.readouterr().err and not initialize.called


STAND_INS = {
    "scontrol": "echo 127.0.0.1; echo 127.0.0.2",
    "srun": 'while [[ $1 == --* ]]; do shift; done; SLURM_PROCID=1 exec "$@"',
    "gcloud": 'exec bash -c "${!#}"',
    "sleepjax": 'printf "%q " "$@"',
}
SLURM = {"JOB_ID": 7, "JOB_NODELIST": "a,b", "NTASKS": 2, "GPUS_ON_NODE": 4, "CPUS_PER_TASK": 8}


@pytest.mark.parametrize(
    ("script", "joined"),
    [
        (["slurm-nodes.sh"], [("127.0.0.1:20007", 2, 1, [0, 1, 2, 3])]),
        (["slurm-folds.sh"], []),
        (["tpu-pod.sh", "name", "zone"], [(None, None, None, None)]),
    ],
)
def test_a_launch_script_starts_a_command_that_sleepjax_takes(
    initialize, tmp_path, capsys, script, joined
):
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    env = {f"SLURM_{name}": str(value) for name, value in SLURM.items()}
    env |= {"SLURM_ARRAY_TASK_ID": "3", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    command = [ROOT / "experiments" / "launch" / script[0], *script[1:], "my store", "--out", "r"]
    started = subprocess.run(["bash", *command], env=env, capture_output=True, check=True)
    assert main(shlex.split(started.stdout.decode())) == 2
    assert "my store does not exist" in capsys.readouterr().err
    assert [call.args for call in initialize.call_args_list] == joined
