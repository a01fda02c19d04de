"""PCL's loss, against a case worked by hand."""

import jax
import numpy as np
import pytest

from sleepjax.losses.proxy import proxy_contrastive


def test_only_near_rows_of_other_classes_are_negatives():
    z = np.array([[1, 0], [0.6, 0.8], [-0.6, 0.8], [0.8, 0.6]], "f4")
    y, proxies = np.array([0, 1, 1, -1]), np.eye(2, dtype="f4")
    # Rows 0 and 1 are each other's negative, at cosine 0.6; row 2 has none; row 3 is unscored.
    expected = (np.log1p(np.exp(2 * (0.6 - 1))) + np.log1p(np.exp(2 * (0.6 - 0.8))) + 0) / 3
    differentiate = jax.value_and_grad(lambda z: proxy_contrastive(z, proxies, y, scale=2.0))
    loss, gradient = jax.jit(differentiate)(z)
    assert loss == pytest.approx(expected, rel=1e-5)
    assert np.asarray(gradient)[:2].all()
    np.testing.assert_allclose(np.asarray(gradient)[2:], 0, atol=1e-7)
