import numpy as np
import pytest
from scipy import stats

from sleepjax.core import InputError
from sleepjax.evaluation import same_stage_partners, subject_information, superfluous_information

AXES = np.eye(32)


@pytest.mark.parametrize("concentration", [5, 40, 400])
def test_superfluous_information_is_the_entropy_of_a_true_vmf(concentration):
    vmf = stats.vonmises_fisher(AXES[0], concentration, seed=0)
    found = superfluous_information(3 * vmf.rvs(3000), AXES[[0] * 3000])
    assert found == pytest.approx(vmf.entropy(), abs=0.3)


def test_subject_information_rises_with_the_differences_between_people():
    people = np.repeat(np.arange(20), 10)
    noise = np.random.default_rng(0).normal(size=(200, 32)) + 3 * AXES[-1]
    none, some, much = (subject_information(noise + k * AXES[people], people) for k in (0, 2, 6))
    assert abs(none) < 0.3
    assert 1 < some < much


def test_a_mix_of_stages_gives_nobody_away_once_stages_are_given():
    people, y = np.repeat([0, 1], 300), np.repeat([0, 1, 0, 1], [270, 30, 30, 270])
    z = np.random.default_rng(0).normal(size=(600, 32)) + 6 * AXES[y]
    assert subject_information(z, people) > 1
    assert abs(subject_information(z, people, y)) < 0.2


def test_one_person_is_refused():
    with pytest.raises(InputError, match="two people"):
        subject_information(AXES, ["a"] * 32)


def test_partners_share_a_stage_and_differ_where_they_can():
    y = np.array([0, 1, 0, 0, 2, 1])
    partners = same_stage_partners(y)
    assert (y[partners] == y).all()
    assert np.flatnonzero(partners == np.arange(6)).tolist() == [4]
