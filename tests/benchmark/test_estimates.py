"""``bench --for`` with stand-ins for the compilers. ``tests/accelerators`` has the real ones."""

import json
import os
import sys

import pytest

from sleepjax import InputError, SleepjaxWarning, TrainingError
from sleepjax.benchmark import TARGETS, compiling, estimate, targets
from sleepjax.benchmark.steps import batch_size, chosen_steps
from sleepjax.cli import main

# Each child runs this first. It stands the CPU's device and compiler in for the target's.
STAND_IN = """
import json, os, pathlib
pathlib.Path({seen!r}).write_text(json.dumps(dict(os.environ)))
import jax
from jax.experimental import topologies
topologies.get_topology_desc = lambda *_, **__: {found}
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    def install(found="topologies.TopologyDescription(jax.devices())"):
        script = STAND_IN.format(seen=str(tmp_path / "seen.json"), found=found)
        (tmp_path / "sitecustomize.py").write_text(script)

    monkeypatch.setattr(targets, "find_spec", bool)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    return install


@pytest.mark.parametrize("target", ["v5e-1", "a100-1"])
def test_the_command_prints_labelled_estimates_and_keeps_the_compiler_offline(
    stand_in, tiny_config, tmp_path, capsys, monkeypatch, target
):
    stand_in()
    monkeypatch.setenv("TPU_SKIP_MDS_QUERY", "0")
    words = ["bench", "--for", target, "--network", "features", "--method", "erm", "--epochs", 6400]
    words += ["--config", tiny_config, "--precision", "bfloat16", "--hlo", tmp_path / "hlo"]
    assert main([*map(str, words), *["--json"] * (target == "v5e-1")]) == 0
    out = capsys.readouterr().out
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert (seen["TPU_SKIP_MDS_QUERY"], seen["JAX_PLATFORMS"]) == ("1", "cpu")
    assert "TPU_WORKER_ID" not in os.environ
    assert "bf16" in (tmp_path / "hlo" / "supervised.txt").read_text()
    if target == "a100-1":
        assert "Back end gpu, 1 device (NVIDIA A100-SXM4-80GB), bfloat16; sleepjax" in out
        assert all(
            "estimate" in line for line in out.splitlines() if " ms" in line or " GB a" in line
        )
        return
    (step,) = json.loads(out)["steps"]
    assert (step["phase"], step["batch_size"], step["devices"]) == ("supervised", 16, 1)
    assert step["collectives"] == 0 < step["peak_memory_mb"] and step["fits"]
    assert step["pass_s"] == pytest.approx(6400 / (16 * 4) * step["estimated_ms"] / 1e3)
    assert any(part["layer"] == "network.context.gru" for part in step["dearest"])


def test_a_mistake_a_warning_and_a_crash_in_the_other_process_each_come_back(stand_in):
    stand_in(found="(__import__('sleepjax').core.errors.warn('odd'), 1 / 0)")
    with pytest.raises(InputError, match="Did you mean 'erm'"):
        list(estimate("v5e-1", "erms", "features"))
    with (
        pytest.warns(SleepjaxWarning, match="odd"),
        pytest.raises(TrainingError, match=r"compiler for v5e-1 ended .*ZeroDivisionError"),
    ):
        list(estimate("v5e-1", "erm", "features"))


@pytest.mark.parametrize("size", [128, 8192])
@pytest.mark.parametrize("square", [0, 1500])
def test_the_search_ends_on_a_compiled_batch_near_the_largest(monkeypatch, size, square):
    def needs(windows):
        return 2e7 * windows / 8 + square * windows**2

    def compile_phase(step, phase):
        return compiling._Compiled(needs(batch_size(phase)), "program")

    monkeypatch.setattr(compiling._Step, "compile", compile_phase)
    options = {"spec": None, "config": None, "precision": None, "phases": ["contrastive"]}
    ((plan, index),) = chosen_steps("msms", "features", "paper", batch_sizes=[size], **options)
    step = compiling._Step(plan, index, TARGETS["v5e-8"], textbook=False)
    found, was_compiled = step.largest_batch(step.compile(step.phase), trials=5)
    assert was_compiled and found % 16 == 0 and needs(found) <= 16e9 < needs(1.15 * found)
    guess, was_compiled = step.largest_batch(step.compile(step.phase), trials=0)
    assert not was_compiled and (square or 0.65 * 6400 < guess <= 6400)
