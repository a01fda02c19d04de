import jax
import numpy as np

from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.mode import Mode


def test_masks_have_the_rate_and_are_independent_across_rows_places_and_draws():
    @jax.jit
    def twice(x):
        mode = Mode.train(jax.random.key(0))
        return dropout(x, 0.25, mode), dropout(x, 0.25, mode)

    first, second = jax.device_get(twice(np.ones((200, 50, 4), "f4")))
    np.testing.assert_allclose(np.unique(first), [0, 4 / 3])
    assert abs((first == 0).mean() - 0.25) < 0.01
    pairs = (first, second), (first[1:], first[:-1]), (first[:, 1:], first[:, :-1])
    for a, b in pairs:
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.02
