import jax
import jax.numpy as jnp
import pytest

from sleepjax.benchmark.flops import count_flops


def test_flops_of_a_product_count_every_trip_of_a_scan():
    def repeat(x, w):
        return jax.lax.scan(lambda x, _: (jnp.tanh(x @ w), None), x, length=7)[0]

    traced = jax.make_jaxpr(jax.jit(repeat))(jnp.ones((3, 5)), jnp.ones((5, 5)))
    assert count_flops(traced) == 7 * 2 * 3 * 5 * 5


def test_a_product_that_goes_unused_is_not_counted():
    traced = jax.make_jaxpr(jax.jit(lambda x: (x @ x, x + 1)[1]))(jnp.ones((4, 4)))
    assert count_flops(traced) == 0


@pytest.mark.parametrize("stride", [1, 4])
def test_a_convolution_and_its_two_gradients_cost_three_times_its_multiplications(stride):
    def loss(x, w):
        return jax.lax.conv(x, w, (stride,), "SAME").sum()

    traced = jax.make_jaxpr(jax.value_and_grad(loss, (0, 1)))(
        jnp.ones((2, 3, 40)), jnp.ones((6, 3, 5))
    )
    assert count_flops(traced) == 3 * 2 * (2 * 6 * 40 / stride) * (3 * 5)
