import itertools

import jax
import numpy as np
import pytest
from scipy.special import log_softmax

from sleepjax.core import InputError, InputSpec
from sleepjax.data.writer import NightArrays, write_store
from sleepjax.methods.generalize.cpc import CPC
from sleepjax.networks.schedule import Schedule
from sleepjax.training.run import train
from sleepjax.training.runtime import Runtime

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


def test_an_encoder_pretrained_without_labels_stays_frozen_under_a_later_classifier(tmp_path):
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1, 2, 1], 10)
    spec = InputSpec(feature_names=("a", "b", "c"), class_names=("A", "B", "C"))
    nights = [
        NightArrays(name=name, subject=name, x=np.eye(3)[y] + rng.normal(0, 0.1, (40, 3)), y=y)
        for name in "pqr"
    ]
    store = write_store(tmp_path / "store", nights, spec)
    fast = {"steps": 60, "learning_rate": 0.05}
    method = tiny(encoder=Schedule(batch_size=6, **fast), classifier=Schedule(**fast))
    quiet = Runtime(progress=False)

    first = train(
        store.unlabelled(),
        method=method,
        config={"method": {"classifier": "none"}, "network": {"widths": [8], "hidden": 2}},
        runtime=quiet,
    )
    assert first.logs["model"][-1]["loss"] < 0.9 * np.log(4)

    second = train(store, method=method, init=first, runtime=quiet)
    assert {record["phase"] for record in second.logs["model"]} == {"classifier"}
    assert second.metrics["accuracy"] > 0.95
    before, after = ({**run.model.params, **run.model.stats} for run in (first, second))
    for name in filter(lambda name: name.startswith("encoder"), before):
        np.testing.assert_array_equal(before[name], after[name])
