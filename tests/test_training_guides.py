"""The examples in the guides to training, sweeps and cohorts run, with short schedules."""

import contextlib
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import sleepjax as sj
from sleepjax.cli import main
from tests.support import cohort
from tests.test_docs import blocks


@pytest.mark.slow
@pytest.mark.parametrize("page", ["training", "sweeps", "cohorts"])
def test_the_guides_examples_run(page, tmp_path, monkeypatch, capsys):
    logged = []
    wandb = SimpleNamespace(init=lambda project: contextlib.nullcontext(), log=logged.append)
    monkeypatch.setitem(sys.modules, "wandb", wandb)
    for name in ("train", "sweep"):
        call = getattr(sj, name)
        monkeypatch.setattr(sj, name, lambda *a, call=call, **k: call(*a, **k, steps=2))
    examples = [(kind, b) for kind in ("sh", "python") for b in blocks(f"docs/{page}.md", kind)]
    for number, (kind, block) in enumerate(examples):
        if "sleepjax prepare" in block:  # The README's test has that one.
            continue
        (tmp_path / str(number)).mkdir()
        monkeypatch.chdir(tmp_path / str(number))
        for seed, name in enumerate(("store", "young", "old", "telemetry")):
            cohort(name, prefix=name, seed=seed)
        if kind == "python":
            exec(block, {})
        for line in block.splitlines() if kind == "sh" else ():
            command, _, file = line.partition(" > ")
            capsys.readouterr()
            cap = ["--steps", "2"] * ("longer" not in line)
            assert main([*shlex.split(command)[1:], *cap]) == 0, line
            if file:
                Path(file).write_text(capsys.readouterr().out)
    assert any("fold-1/supervised/loss" in values for values in logged) == (page == "training")
