"""XLA's real TPU and GPU compilers, with no device. Run by ``make test-accelerators``."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from sleepjax.benchmark import TARGETS, estimate
from sleepjax.benchmark.targets import OFFLINE
from sleepjax.cli import main
from sleepjax.methods import METHODS
from sleepjax.methods.personalize.closed_form import ClosedForm
from sleepjax.networks import NETWORKS

STEPPED = [name for name, kind in METHODS.items() if not issubclass(kind, ClosedForm)]


@pytest.mark.parametrize("target", ["v5e-8", "a100-8"])
@pytest.mark.parametrize("method", STEPPED)
def test_every_methods_steps_compile(method, target):
    steps = list(estimate(target, method, "features", "paper"))
    assert steps and all(step.fits and step.devices == 8 and step.collectives for step in steps)


@pytest.mark.parametrize("network", [name for name in NETWORKS if name != "features"])
def test_every_network_compiles_for_gpus_and_never_gathers_its_batch(network, tmp_path):
    (step,) = estimate("a100-8", "erm", network, batch_sizes=[8], hlo=tmp_path)
    assert step.fits and "all-gather" not in (tmp_path / "supervised.txt").read_text()


@pytest.mark.parametrize("target", TARGETS)
def test_the_command_knows_each_target(target, capsys):
    assert (
        main(["bench", "--for", target, "--method", "erm", "--network", "features", "--json"]) == 0
    )
    (step,) = json.loads(capsys.readouterr().out)["steps"]
    assert step["devices"] == int(target[-1]) and bool(step["collectives"]) == (step["devices"] > 1)
    assert bool(step["estimated_ms"]) == target.startswith("v") != bool(step["floor_ms"])


@pytest.mark.parametrize("target", ["a100-1", "v6e-8"])
def test_adast_compiles_where_its_fusions_can_defeat_the_compiler(target):
    (step,) = estimate(target, "adast", "adast", "paper", precision="bfloat16", phases=["round-2"])
    assert step.fits


def test_ada_pseudo_needs_few_collectives_on_eight_gpus():
    (step,) = estimate("a100-8", "ada-pseudo", "seqsleepnet", "paper", phases=["adapt"])
    assert 4 * (29 + 10) <= step.collectives <= 220


def test_twenty_models_take_less_than_twenty_steps_on_a_tpu_and_one_steps_launches_on_a_gpu():
    def step(target, models):
        options = {"phases": ["adapt"], "models_per_device": models}
        return next(estimate(target, "ada-pseudo", "seqsleepnet", "paper", **options))

    on_tpu = step("v5e-1", 20)
    assert on_tpu.fits and on_tpu.models_per_device == 20 and 20 < on_tpu.estimated_ms <= 90
    assert step("a100-1", 20).launches <= 1.1 * step("a100-1", 1).launches


@pytest.mark.parametrize("network", [name for name in NETWORKS if name != "features"])
def test_a_batch_that_does_not_divide_is_still_spread_over_all_devices(network):
    even, odd = estimate("a100-8", "erm", network, batch_sizes=[64, 57])
    assert odd.devices == 8 and odd.peak_memory_mb < 1.5 * even.peak_memory_mb


def test_a_tpu_never_copies_the_store_that_it_keeps():
    script = Path(__file__).with_name("with_a_store.py")
    subprocess.run([sys.executable, script], env={**os.environ, **OFFLINE}, check=True)


def test_the_time_is_that_of_an_independent_reader(shared, tmp_path):
    (step,) = estimate(
        "v5e-1", "ada-pseudo", "seqsleepnet", "paper", phases=["adapt"], hlo=tmp_path
    )
    read = runpy.run_path(shared / "accelerators" / "tpu_cost.py")["estimate"]
    assert step.estimated_ms == pytest.approx(
        read((tmp_path / "adapt.txt").read_text())["ms"], 0.01
    )


def test_a_batch_that_is_too_large_is_reported_with_one_that_fits():
    options = {"batch_sizes": [262144], "config": {"network": {"widths": [4096]}}, "search": True}
    (step,) = estimate("a100-1", "erm", "features", **options)
    assert not step.fits and step.peak_memory_mb > step.capacity_mb
    assert step.largest_batch_compiled and 0 < step.largest_batch < 262144
