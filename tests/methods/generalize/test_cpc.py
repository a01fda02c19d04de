import itertools

import jax
import numpy as np
import pytest
from scipy.special import log_softmax

from sleepjax.core import InputError
from sleepjax.methods.generalize.cpc import CPC
from sleepjax.networks.schedule import Schedule

NIGHTS, WINDOWS, LENGTH, HORIZON, DIM = 2, 3, 5, 3, 4
KEY = np.zeros(2, np.uint32)


def tiny(**options):
    encoder = Schedule(batch_size=NIGHTS * WINDOWS, steps=1)
    sizes = {"horizon": HORIZON, "length": LENGTH, "nights": NIGHTS}
    return CPC(**{"encoder": encoder, **sizes, **options})


def test_the_objective_is_equation_7_written_as_loops():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(NIGHTS * WINDOWS, LENGTH, DIM))
    ahead = rng.normal(size=(NIGHTS * WINDOWS, LENGTH, HORIZON, DIM))
    mask = rng.random(z.shape[:2]) > 0.2
    terms = {p: [] for p in range(1, HORIZON + 1)}
    for p, row, w in itertools.product(terms, range(len(z)), range(LENGTH)):
        if w + p < LENGTH and mask[row, w] and mask[row, w + p]:
            others = [i for i in range(len(z)) if i != row and i // WINDOWS == row // WINDOWS]
            candidates = np.vstack([z[row, w + p], z[others][mask[others]]])
            terms[p].append(-log_softmax(candidates @ ahead[row, w, p - 1])[0])
    expected = np.mean([np.mean(values) for values in terms.values()])
    value = jax.jit(tiny(negatives=None).objective)(z, ahead, mask, KEY)
    assert value == pytest.approx(expected, rel=1e-5)


def test_three_negatives_are_drawn_from_the_other_windows_of_the_same_night():
    # A prediction scores 0 on its night's other windows, 1 on its own and 9 on another night.
    rows = np.arange(NIGHTS * WINDOWS)
    scores = np.eye(len(rows)) + 9 * (rows[:, None] // WINDOWS != rows // WINDOWS)
    z = np.tile(np.eye(len(rows))[:, None], (1, LENGTH, 1))
    ahead = np.tile(scores[:, None, None], (1, LENGTH, HORIZON, 1))
    value = jax.jit(tiny().objective)(z, ahead, np.ones(z.shape[:2], bool), KEY)
    assert value == pytest.approx(np.log(1 + 3 / np.e), rel=1e-5)


@pytest.mark.parametrize(
    "options", [{"horizon": LENGTH}, {"horizon": 0}, {"negatives": 0}, {"nights": 6}, {"nights": 4}]
)
def test_a_batch_with_no_positive_or_no_negative_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        tiny(**options)
