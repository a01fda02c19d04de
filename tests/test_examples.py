"""Every docstring's example runs, and every entry point has one.

Each runs in a folder of its own, with ``sj`` and ``np`` defined, beside these simulated files:

- ``night.edf``: 12 epochs at 100 Hz, with the channels EEG Fpz-Cz and EOG horizontal;
- ``night-scoring.edf`` and ``night.csv``: its scoring, as EDF+ annotations and as a table;
- ``cohort/``: four such nights of four people, in Sleep-EDF's layout;
- ``store/``: that cohort (ST700 to ST703) prepared, and ``target/``: four others, with a headband;
- ``run/``: ``sj.train("store", method="erm", network="features", steps=2, out="run")``, whose
  model is ``run/model``. An example that trains the same way compiles nothing new.

A phase of training is cut to two steps, so an example must not show a score that training reached.
``...`` in the output matches anything. A line marked ``+SKIP`` does not count as an example.
"""

import doctest
import enum
import importlib
import inspect
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sleepjax as sj

PACKAGE = Path(sj.__file__).parent
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
STEPS = 2


def doctests():
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            module = importlib.import_module(name.removesuffix(".__init__"))
            yield from (test for test in doctest.DocTestFinder().find(module) if test.examples)


def entry_points():
    """The functions and classes at the top of the package, but for errors and enumerations."""
    for name in sj.__all__:
        value = getattr(sj, name)
        plain = inspect.isclass(value) and issubclass(value, Exception | enum.Enum)
        if callable(value) and not plain:
            yield name


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    simulate = sj.data.simulate.simulate_cohort
    night = simulate(folder / "cohort", n_people=4, n_epochs=12)[0]
    shutil.copy(night, folder / "night.edf")
    scoring = night.with_name(night.name.replace("0-PSG", "P-Hypnogram"))
    shutil.copy(scoring, folder / "night-scoring.edf")
    rows = [f"{30 * i},30,{stage}\n" for i, stage in enumerate(sj.read_scoring(scoring).labels)]
    (folder / "night.csv").write_text("".join(["onset,duration,stage\n", *rows]))
    simulate(folder / "headband", n_people=4, n_epochs=12, device="headband", first_person=4)
    store = sj.prepare(folder / "cohort", folder / "store", progress=False)
    sj.prepare(folder / "headband", folder / "target", progress=False)
    sj.train(store, method="erm", network="features", steps=STEPS, out=folder / "run")
    return folder


@pytest.fixture
def few_steps(monkeypatch):
    def capped(function):
        return lambda *given, **named: function(*given, **{**named, "steps": STEPS})

    for name in {"train", "train_seeds", "sweep"} & set(sj.__all__):
        monkeypatch.setattr(sj, name, capped(getattr(sj, name)))


@pytest.mark.parametrize("test", list(doctests()), ids=lambda t: t.name.removeprefix("sleepjax."))
def test_the_example_runs(test, files, few_steps, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    test.globs = {"sj": sj, "np": np, "__name__": "__main__"}
    report = []
    failed, _ = doctest.DocTestRunner(optionflags=FLAGS, verbose=False).run(test, out=report.append)
    plt.close("all")
    if failed:
        pytest.fail("".join(report), pytrace=False)


def test_every_entry_point_has_an_example():
    def has_example(name):
        examples = doctest.DocTestParser().get_examples(getattr(sj, name).__doc__ or "")
        return any(not example.options.get(doctest.SKIP) for example in examples)

    missing = [name for name in entry_points() if not has_example(name)]
    assert not missing, f"No example in the docstring of {', '.join(missing)}."
