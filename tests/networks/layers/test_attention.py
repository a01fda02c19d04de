"""Long attention against softmax written out, with scores from small to vast."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sleepjax.networks.layers import attention
from sleepjax.networks.layers.attention import attend
from sleepjax.networks.layers.cpu import chunks
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import tuned_for


def arrays(dtype="float32", spread=1.0):
    rng = np.random.default_rng(0)
    shapes = (2, 20, 3, 8), (2, 130, 3, 8), (2, 130, 3, 8), (2, 20, 3, 8)
    query, *rest = (rng.normal(size=shape) for shape in shapes)
    return [array.astype(jnp.dtype(dtype)) for array in (spread * query, *rest)]


def both_ways(function, inputs):
    def run(query, key, value, d_output):
        output, pull_back = jax.vjp(function, query, key, value)
        return function(query, key, value), output, *pull_back(d_output)

    return jax.jit(run)(*inputs)


@pytest.mark.parametrize(
    ("target", "dtype", "spread", "tolerance"),
    [
        ("cpu", "float32", 1, 1e-5),
        ("cpu", "float32", 14, 1e-4),
        ("cpu", "float32", 60, 1e-4),
        ("tpu", "bfloat16", 1, 0.02),
        ("tpu", "float32", 60, 1e-4),
        ("gpu", "float32", 1, 1e-5),
    ],
)
def test_blocks_give_the_values_and_gradients(monkeypatch, target, dtype, spread, tolerance):
    monkeypatch.setattr(chunks, "_CHUNK_VALUES", 1300)
    monkeypatch.setitem(attention._SCORES_AT_ONCE, "tpu", 6000)
    monkeypatch.setattr(jax, "device_count", lambda: 1)
    with tuned_for(target):
        ours = both_ways(lambda *qkv: attend(*qkv, Mode()), arrays(dtype, spread))
    expected = both_ways(jax.nn.dot_product_attention, arrays(spread=spread))
    for got, exact in zip(ours, expected, strict=True):
        assert got.dtype == dtype
        assert np.linalg.norm(np.float32(got) - exact) < tolerance * np.linalg.norm(exact)


@pytest.mark.parametrize(("dtype", "calls"), [("bfloat16", ["cudnn"]), ("float32", [])])
def test_cudnn_is_asked_only_for_what_it_supports(monkeypatch, dtype, calls):
    asked = []

    def record(query, key, value, *, scale, implementation):
        asked.append(implementation)
        return query

    monkeypatch.setattr(attention, "has_cudnn_attention", lambda: True)
    monkeypatch.setattr(jax.nn, "dot_product_attention", record)
    with tuned_for("gpu"):
        jax.eval_shape(lambda *qkv: attend(*qkv, Mode()), *arrays(dtype)[:3])
    assert asked == calls
