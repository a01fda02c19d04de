import numpy as np
import pytest
from scipy import special

from sleepjax.core import Flag, Hypnodensity, InputError

LOGITS = np.random.default_rng(0).normal(size=(3, 5)).astype(np.float32)


def test_temperature_changes_the_probabilities_but_not_the_logits():
    night = Hypnodensity(logits=LOGITS, temperature=2)
    np.testing.assert_array_equal(night.logits, LOGITS)
    np.testing.assert_allclose(night.probabilities, special.softmax(LOGITS / 2, 1), rtol=1e-5)


def test_an_epoch_without_a_signal_has_no_stage_even_if_its_logits_are_nan():
    logits = LOGITS * [[1], [np.nan], [1]]
    night = Hypnodensity(logits=logits, flags=np.array([0, Flag.MISSING, Flag.CLIPPED]))
    assert night.hypnogram.stages.tolist() == [LOGITS[0].argmax(), -1, LOGITS[2].argmax()]
    assert night.entropy[1] == pytest.approx(np.log(5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"logits": LOGITS * np.nan}, "NaN"),
        ({"logits": LOGITS[:, :3]}, "shape"),
        ({"temperature": 0}, "temperature"),
        ({"flags": np.zeros(2)}, "2 flags"),
    ],
)
def test_bad_values_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Hypnodensity(**{"logits": LOGITS, **options})
