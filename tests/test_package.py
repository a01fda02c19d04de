import os
import subprocess
import sys
import zipfile

from sleepjax.data.simulate import simulate_cohort
from tests.support import ROOT


def test_the_wheel_holds_the_whole_package_and_stages_a_night_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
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
