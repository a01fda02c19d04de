"""The package as users get it: built, installed and cited."""

import json
import os
import re
import subprocess
import sys
import zipfile

import pytest

import sleepjax as sj
from sleepjax.data.simulate import simulate_cohort
from tests.support import ROOT


def build_wheel(folder):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_whole_package_and_stages_a_night_outside_the_checkout(tmp_path):
    with zipfile.ZipFile(build_wheel(tmp_path)) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    files = (path for path in ROOT.glob("sleepjax/**/*.*") if path.suffix != ".pyc")
    assert {path.relative_to(ROOT).as_posix() for path in files} <= packed
    assert "sleepjax/py.typed" in packed

    (night,) = simulate_cohort(tmp_path, n_people=1, n_epochs=12)
    code = f"""import sys, sleepjax.cli
assert sleepjax.__file__.startswith({str(tmp_path)!r})
sys.exit(sleepjax.cli.main(["stage", {night.name!r}, "--out", "results"]))"""
    env = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, check=True)
    assert len((tmp_path / "results" / f"{night.stem}.csv").read_text().splitlines()) == 13
    assert "<svg" in (tmp_path / "results" / f"{night.stem}.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_in_a_new_environment_it_stages_and_trains(source, tmp_path):
    """This one needs pip's package index. From git, it installs the last commit."""
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    package = build_wheel(tmp_path) if source == "wheel" else f"git+{ROOT.as_uri()}"
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    del env["XLA_FLAGS"]  # They suit only the JAX of constraints.txt.

    def run(program, *arguments):
        command = [tmp_path / "venv" / "bin" / program, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    run("pip", "install", "--no-compile", package)
    code = "from sleepjax import *; import sleepjax as sj; print(sj.__file__, sj.__version__)"
    file, version = run("python", "-c", code).rsplit(maxsplit=1)
    assert file.startswith(str(tmp_path)) and version == sj.__version__
    night = simulate_cohort(tmp_path / "cohort", n_people=4, n_epochs=12)[0]
    run("sleepjax", "stage", night, "--out", "default")
    run("sleepjax", "prepare", "cohort", "--out", "store")
    run("sleepjax", "train", "store", "--method", "erm", "--steps", "2", "--out", "run")
    run("sleepjax", "stage", night, "--model", "run/model", "--out", "own")
    assert json.loads((tmp_path / "run" / "metrics.json").read_text())["n_epochs"] == 12
    for folder in ("default", "own"):
        assert len((tmp_path / folder / f"{night.stem}.csv").read_text().splitlines()) == 13


def test_the_citation_is_of_this_version():
    text = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", text, re.MULTILINE) == [sj.__version__]
