"""Every form of the convolution against sums written out in float64."""

import jax
import numpy as np
import pytest

from sleepjax.networks.layers.conv import max_pool
from sleepjax.networks.layers.cpu.conv_forms import banded, native, winograd
from sleepjax.networks.layers.sliding import Sliding


@pytest.mark.parametrize(
    ("form", "size", "stride", "padding"),
    [
        (native, 4, 3, (1, 2)),
        (banded, 15, 1, (0, 0)),
        (banded, 7, 3, (5, 1)),
        (banded, 2, 5, (0, 0)),
        (banded, 4, 1, (5, 0)),
        (winograd, 3, 1, (1, 1)),
        (winograd, 8, 1, (4, 4)),
        (winograd, 9, 1, (0, 0)),
    ],
)
def test_values_and_gradients(form, size, stride, padding):
    rng = np.random.default_rng(0)
    x, kernel = rng.normal(size=(2, 37, 3)), rng.normal(size=(size, 3, 5))
    windows = Sliding.over(37, size, stride, padding)
    dy = rng.normal(size=(2, windows.steps, 5))
    place = np.arange(windows.steps)[:, None] * stride + np.arange(size) - padding[0]
    reads = place[..., None] == np.arange(37)
    expected = (
        np.einsum("skt,nti,kio->nso", reads, x, kernel),
        np.einsum("skt,nso,kio->nti", reads, dy, kernel),
        np.einsum("skt,nti,nso->kio", reads, x, dy),
    )

    def convolve(x, kernel):
        weights, apply = form(kernel, windows)
        return apply(x, weights)

    @jax.jit
    def both_ways(x, kernel, dy):
        y, pull_back = jax.vjp(convolve, x, kernel)
        return y, *pull_back(dy)

    for ours, exact in zip(both_ways(x, kernel, dy), expected, strict=True):
        assert np.linalg.norm(ours - exact) < 2e-5 * np.linalg.norm(exact)


def test_the_first_of_equal_maxima_takes_the_gradient():
    x = np.float32([2, 2, 1, 0, 5, 5, -1]).reshape(1, -1, 1)
    pooled = jax.jit(jax.value_and_grad(lambda x: max_pool(x, 3, 3, (0, 2), 0.0).sum()))
    total, gradient = pooled(x)
    assert total == 7
    assert gradient.ravel().tolist() == [1, 0, 0, 0, 1, 0, 0]
