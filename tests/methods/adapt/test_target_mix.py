"""A target whose people sleep otherwise: its mix of stages is found, and is not adapted away."""

import dataclasses

import numpy as np
import pytest

from sleepjax.core import InputError, InputSpec
from sleepjax.data.writer import NightArrays, write_store
from sleepjax.methods.adapt import estimate_mix
from sleepjax.training.run import train
from tests.support import QUIET, TINY, VECTORS

EVEN, WAKEFUL = np.full(5, 0.2), np.array([0.6, 0.1, 0.1, 0.1, 0.1])
CENTRES = 2 * np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, -1, 0], [0, -1, -1]])


def sleepers(folder, prefix, mix, shift=0.0):
    rng, nights = np.random.default_rng(len(prefix)), []
    for i in range(6):
        y = np.repeat(rng.permutation(np.repeat(range(5), (20 * mix).round().astype(int))), 12)
        x = CENTRES[y] + shift + 0.3 * rng.normal(size=3) + 0.4 * rng.normal(size=(len(y), 3))
        nights.append(NightArrays(name=f"{prefix}{i}", subject=f"{prefix}{i}", x=x, y=y))
    return write_store(folder / prefix, nights, VECTORS)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return sleepers(tmp_path_factory.mktemp("mix"), "s", EVEN)


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    return sleepers(tmp_path_factory.mktemp("mix"), "tt", WAKEFUL, shift=3.0)


def test_the_mix_is_found_through_a_recorders_shift(source, target):
    np.testing.assert_allclose(estimate_mix(source, target.unlabelled()), WAKEFUL, atol=0.05)
    np.testing.assert_allclose(estimate_mix(source.path, source.path), EVEN, atol=0.02)


def test_a_dead_feature_or_night_is_left_out(source, target):
    x = target.x.copy()
    x[target.nights[0].rows] = 7
    x[target.nights[1].rows, 2] = 100
    found = estimate_mix(source, dataclasses.replace(target, x=x))
    np.testing.assert_allclose(found, WAKEFUL, atol=0.07)


def test_stores_that_say_nothing_of_the_mix_are_refused(source, target):
    with pytest.raises(InputError, match="no scored epoch"):
        estimate_mix(source.unlabelled(), target)
    with pytest.raises(InputError, match="no night with an artefact-free signal that varies"):
        estimate_mix(source, dataclasses.replace(target, x=np.zeros_like(target.x)))
    with pytest.raises(InputError, match="tt"):
        estimate_mix(source, dataclasses.replace(target, spec=InputSpec(feature_names=("q",))))


def test_adaptation_leaves_the_target_its_own_mix(source, target):
    schedule = {"steps": 150, "learning_rate": 0.03}
    config = {"network": TINY, "method": {"schedule": schedule}}
    model = train(source, method="erm", config=config, runtime=QUIET).model
    options = {"method": "ada", "target": target, "init": model, "folds": 2, "fold": 0}
    matched, forced = (
        train(source, config={"method": {"schedule": schedule, **own}}, runtime=QUIET, **options)
        for own in ({}, {"match_mix": False})
    )
    assert matched.metrics["accuracy"] > 0.9 and forced.metrics["accuracy"] < 0.8
