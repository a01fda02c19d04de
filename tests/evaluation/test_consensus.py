import numpy as np
import pytest

from sleepjax.core.errors import InputError
from sleepjax.evaluation.consensus import majority, soft_consensus

SCORERS = [[0, 1, -1, -1, 3], [0, 2, 4, -1, 2], [1, 2, -1, -1, 1], [0, 1, -1, -1, 2]]


def test_a_tie_goes_to_the_first_scorer_and_unscored_is_no_vote():
    assert majority(SCORERS).tolist() == [0, 1, 4, -1, 2]


def test_shares_of_the_votes():
    votes = [[3, 1, 0, 0, 0], [0, 2, 2, 0, 0], [0, 0, 0, 0, 4], [0] * 5, [0, 1, 2, 1, 0]]
    np.testing.assert_allclose(soft_consensus(SCORERS), np.array(votes) / 4)


def test_lengths_that_differ_are_named():
    with pytest.raises(InputError, match=r"different lengths \(2, 1\)"):
        majority([[0, 1], [0]])
