"""A finished run, asked for more steps, goes on from where it ended."""

import shutil
from dataclasses import dataclass, replace

import pytest

import sleepjax as sj
from sleepjax.core.config import nested
from sleepjax.methods.generalize import ERM
from sleepjax.training.extending import only_lengthens
from tests.support import QUIET, TINY, assert_same_model

SCHEDULE = {"steps": 60, "learning_rate": 0.03, "validate_every": 20, "decay": "constant"}


@dataclass(frozen=True, kw_only=True)
class Twice(ERM):
    """Two phases, which share one compiled step."""

    def phases(self, blueprint):
        (phase,) = super().phases(blueprint)
        return [phase, replace(phase, name="again")]


def train(store, steps, **options):
    config = {"network": TINY, "method": {"schedule": SCHEDULE}}
    return sj.train(store, method=Twice, config=config, steps=steps, runtime=QUIET, **options)


@pytest.fixture(scope="module")
def finished(tiny_store, tmp_path_factory):
    return train(tiny_store, 20, folds=2, fold=0, out=tmp_path_factory.mktemp("short"))


@pytest.fixture
def short(finished, tmp_path):
    return shutil.copytree(finished.path, tmp_path / "run")


def test_an_extended_run_ends_as_a_longer_one_would_and_keeps_its_results(
    tiny_store, finished, short
):
    events, options = [], {"folds": 2, "fold": 0}
    extended = train(tiny_store, 40, out=short, callbacks=events.append, **options)
    assert_same_model(extended.model, train(tiny_store, 40, **options).model)
    steps = [(event.phase, event.step) for event in events if event.kind == "train"]
    assert steps == [("supervised", 40), ("again", 20), ("again", 40)]
    assert extended.config["extended"] == ["steps was 20 and is now 40"]
    before = sj.Run.open(short / "before-extension-1")
    assert before.metrics == finished.metrics != extended.metrics
    assert_same_model(before.model, finished.model)

    events.clear()
    assert train(tiny_store, 40, out=short, callbacks=events.append, **options).metrics
    assert not events
    with pytest.raises(sj.InputError, match="holds another run: steps was 40 and is now 20"):
        train(tiny_store, 20, out=short, **options)


def test_a_run_without_the_ends_of_its_phases_is_left_as_it_is(tiny_store, finished, short):
    next(short.glob("fold-0/checkpoints/*/end.json")).unlink()
    with pytest.raises(sj.InputError, match=r"cannot be extended.*--init"):
        train(tiny_store, 40, folds=2, out=short)
    assert sj.Run.open(short).metrics == finished.metrics
    assert sj.Run.open(short).config == finished.config


def test_a_higher_cap_that_no_phase_reaches_is_warned_of(tiny_store, tmp_path):
    first = train(tiny_store, 60, out=tmp_path)
    with pytest.warns(sj.SleepjaxWarning, match="No phase of .* went any further"):
        assert_same_model(train(tiny_store, 100, out=tmp_path).model, first.model)


@pytest.mark.parametrize(
    ("changes", "is_longer"),
    [
        ({"steps": None}, True),
        ({"method.schedule.steps": 11, "method.schedule.patience": 3}, True),
        ({"method.schedule.passes": 2}, False),  # It had no such limit.
        ({"method.schedule.steps": 11, "steps": 4}, False),
        ({"method.schedule.steps": 11, "method.schedule.learning_rate": 2}, False),
        ({"method.steps": 4}, False),  # A horizon, say.
        ({}, False),
    ],
)
def test_only_a_longer_run_extends(changes, is_longer):
    schedule = {"steps": 10, "passes": None, "patience": 2, "learning_rate": 1}
    old = {"steps": 5, "method": {"steps": 3, "schedule": schedule}}
    assert only_lengthens(old, nested(old, changes)) == is_longer
