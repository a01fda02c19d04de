"""Merged stages, against merges written out by hand."""

import dataclasses

import numpy as np
import pytest
from scipy.special import softmax

from sleepjax.core import Flag, Hypnodensity, Hypnogram, InputError
from sleepjax.data import merge_stages

BY_HAND = {
    5: (("W", "N1", "N2", "N3", "REM"), [0, 1, 2, 3, 4]),
    4: (("W", "Light", "Deep", "REM"), [0, 1, 1, 2, 3]),
    3: (("W", "NREM", "REM"), [0, 1, 1, 1, 2]),
    2: (("W", "Sleep"), [0, 1, 1, 1, 1]),
}
NIGHT = Hypnogram(stages=[0, 1, 2, 3, 4, -1], offset_s=12.0, name="night.txt")


@pytest.mark.parametrize("classes", BY_HAND)
def test_a_hypnogram_merges_directly_or_through_any_finer_scheme(classes):
    names, into = BY_HAND[classes]
    for first in range(classes, 6):
        merged = NIGHT.merge_stages(first).merge_stages(classes)
        assert (merged.class_names, merged.offset_s) == (names, 12.0)
        assert merged.stages.tolist() == [*into, -1]
    assert NIGHT.merge_stages(names).stages.tolist() == [*into, -1]


@pytest.mark.parametrize("classes", BY_HAND)
def test_calibrated_probabilities_are_summed(classes):
    logits = 30 * np.random.default_rng(0).normal(size=(50, 5))
    logits[0] = np.nan
    night = Hypnodensity(logits=logits, temperature=17.0, flags=np.r_[Flag.FLAT, np.zeros(49)])
    expected = softmax(logits[1:] / 17, -1) @ np.eye(classes)[BY_HAND[classes][1]]
    merged = night.merge_stages(classes)
    np.testing.assert_allclose(merged.probabilities[1:], expected, atol=1e-6)
    assert merged.hypnogram.stages.tolist() == [-1, *expected.argmax(-1)]


@pytest.mark.parametrize(
    ("night", "classes", "words"),
    [
        (NIGHT.merge_stages(3), 4, "night.txt has the classes W, NREM, REM.*cannot be split"),
        (NIGHT.merge_stages(2), 5, "cannot be split"),
        (Hypnogram(stages=[0], class_names=("C1", "C2")), 2, "only sleep stages"),
        (Hypnogram(stages=[0], class_names=("W", "N2")), 3, "would be empty"),
        *((NIGHT, bad, r"one of 5 \(W, N1") for bad in (1, 6, True, 2.5, "four")),
    ],
)
def test_what_cannot_be_merged_is_refused(night, classes, words):
    with pytest.raises(InputError, match=words):
        night.merge_stages(classes)


def test_a_merged_store_has_its_own_labels_and_fingerprint_and_shares_the_signals(tiny_store):
    soft = np.random.default_rng(0).dirichlet(np.ones(5), len(tiny_store.x))
    store = dataclasses.replace(tiny_store, annotations={"soft": soft})
    each = {classes: merge_stages(store, classes) for classes in BY_HAND}
    for classes, (names, into) in BY_HAND.items():
        merged = each[classes]
        assert merged.x is store.x and merged.spec.class_names == names
        assert merged.y.tolist() == [into[y] if y >= 0 else -1 for y in store.y]
        expected = soft @ np.eye(classes)[into]
        np.testing.assert_allclose(merged.annotations["soft"], expected, atol=1e-6)
    assert each[5] is store and len({own.fingerprint() for own in each.values()}) == 4
    assert merge_stages(store.unlabelled(), 3).y is None
