"""Each form of the block against the same steps written out one after another."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sleepjax.networks.layers.block import Block, ConvStack, Pool
from sleepjax.networks.layers.cpu import chunks
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.networks.variables import Skeleton, split

GATED = (
    Block(12, 3, bias=True, activation="prelu", dropout=0.2),
    Block(6, 4, bias=True, gate=2, activation="prelu", pool=Pool(5, 5, "same", 0.0)),
)
STRIDED = (
    Block(10, 7, 3, 2, pool=Pool(3, 3, 1), dropout=0.3),
    Block(4, 3, padding=0, activation="gelu", pool=Pool(4, 2, 2)),
)
BARE = (Block(4, 9, padding=0, bias=True, norm=False, activation="leaky_relu", pool=Pool(5, 5)),)


def widths(padding):
    return "SAME" if padding == "same" else [(padding, padding)]


def textbook(layer, x, mode):
    block = layer.block
    x = jax.lax.conv_general_dilated(
        x,
        layer.conv.kernel[...],
        (block.stride,),
        widths(block.padding),
        dimension_numbers=("NWC", "WIO", "NWC"),
    )
    if block.bias:
        x = x + layer.conv.bias[...]
    if block.norm:
        x = layer.norm(x, mode)
    if block.gate:
        x = x * jax.nn.sigmoid(layer.gate(x.mean(1)))[:, None]
    if block.activation == "gelu":
        x = jax.nn.gelu(x, approximate=False)
    else:
        slope = layer.slope[...] if block.activation == "prelu" else 0.01 * (not block.norm)
        x = jnp.where(x > 0, x, slope * x)
    if pool := block.pool:
        pads = widths(pool.padding)
        if pads == "SAME":
            pads = jax.lax.padtype_to_pads(x.shape[1:2], (pool.size,), (pool.stride,), pads)
        x = jnp.pad(x, ((0, 0), *pads, (0, 0)), constant_values=pool.fill)
        x = jax.lax.reduce_window(
            x, -jnp.inf, jax.lax.max, (1, pool.size, 1), (1, pool.stride, 1), "VALID"
        )
    return dropout(x, block.dropout, mode)


def run(blocks, forward, x, **options):
    """Output, statistics and gradients, with scales and slopes of both signs."""
    rng = np.random.default_rng(0)
    stack = ConvStack(x.shape[-1], blocks, rng)
    params, stats = split(stack)
    params = {name: rng.normal(0, 0.5, a.shape).astype("f4") for name, a in params.items()}
    params |= {name: np.float32([-0.7]) for name in params if name.endswith("slope")}
    stats = {name: rng.uniform(1, 2, a.shape).astype("f4") for name, a in stats.items()}

    def loss(params, x):
        bound = Skeleton(stack).bind(params, stats)
        y = forward(bound, x, Mode(key=jax.random.key(1), **options))
        weights = np.cos(np.arange(y.size, dtype="f4")).reshape(y.shape)
        return (y * weights).sum(), (y, split(bound)[1])

    return jax.jit(jax.grad(loss, (0, 1), has_aux=True))(params, x)


def one_by_one(stack, x, mode):
    for layer in stack.blocks:
        x = textbook(layer, x, mode)
    return x


def last(stack, x, mode):
    return stack(x, mode)[-1]


def signal(channels):
    return np.random.default_rng(1).normal(1, 2, (4, 62, channels)).astype("f4")


@pytest.mark.parametrize(
    ("blocks", "channels", "target", "options"),
    [
        (GATED, 2, "cpu", {"batch_stats": True}),
        (GATED, 1, "tpu", {"batch_stats": False}),
        (STRIDED, 1, "cpu", {"batch_stats": True, "rematerialize": True}),
        (BARE, 3, "cpu", {"batch_stats": True}),
        (GATED, 2, "tpu", {"batch_stats": True}),
        (GATED, 3, "gpu", {"batch_stats": True}),
        (STRIDED, 1, "tpu", {"batch_stats": True, "rematerialize": True}),
        (BARE, 3, "tpu", {"batch_stats": True}),
        (GATED, 1, "textbook", {"batch_stats": True}),
    ],
)
def test_blocks_match_the_textbook(monkeypatch, blocks, channels, target, options):
    monkeypatch.setattr(chunks, "_CHUNK_VALUES", 400)
    monkeypatch.setattr(jax, "device_count", lambda: 1)
    with tuned_for(target):
        ours = run(blocks, last, signal(channels), **options)
    expected = run(blocks, one_by_one, signal(channels), **options)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 2e-4, 2e-4), ours, expected)


@pytest.mark.parametrize("target", ["cpu", "tpu"])
def test_gradients_of_gradients_pass_through_a_block(target):
    def curvature(forward):
        stack = ConvStack(3, BARE, np.random.default_rng(0))
        slope = jax.grad(lambda x: jnp.sum(forward(stack, x, Mode()) ** 3))
        return jax.jit(jax.grad(lambda x: jnp.sum(slope(x) ** 2)))(signal(3))

    with tuned_for(target):
        np.testing.assert_allclose(curvature(last), curvature(one_by_one), 1e-3, 1e-3)


@pytest.mark.parametrize("target", ["cpu", "tpu"])
def test_a_pool_gives_its_gradient_to_the_first_of_equals_and_passes_on_a_nan(target):
    block = Block(1, 1, norm=False, activation="none", pool=Pool(3, 3))
    stack = ConvStack(1, [block], np.random.default_rng(0))
    stack.blocks[0].conv.kernel.set_value(jnp.ones((1, 1, 1)))
    x = np.float32([2, 2, 1, 0, 5, 5, 1, np.nan, 3]).reshape(1, -1, 1)
    with tuned_for(target):
        assert np.isnan(jax.jit(lambda x: last(stack, x, Mode()))(x)[0, 2, 0])
        gradient = jax.jit(jax.grad(lambda x: last(stack, x, Mode()).sum()))(x[:, :6])
    assert gradient.ravel().tolist() == [1, 0, 0, 0, 1, 0]
