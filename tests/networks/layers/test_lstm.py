import chex
import jax
import numpy as np
import pytest
from scipy.special import expit

from sleepjax.networks import Mode, split
from sleepjax.networks.layers.lstm import LSTM
from sleepjax.networks.layers.norm_lstm import BatchNormLSTM
from sleepjax.networks.layers.platform import tuned_for

X = np.random.default_rng(0).normal(size=(6, 4, 6)).astype("f4")


def arrays(layer):
    params, stats = split(layer)
    return jax.device_get({**params, **stats})


def plain_lstm(x, w, direction):
    """The outputs and the last cell of one direction, by the textbook's loop."""
    h = c = np.zeros((len(x), 2))
    peep = w["peepholes"][:, direction] if "peepholes" in w else np.zeros(3)
    outputs = np.zeros((*x.shape[:2], 2))
    for t in range(4)[:: -1 if direction else 1]:
        gates = x[:, t] @ w[f"inputs/{direction}/kernel"] + w[f"inputs/{direction}/bias"]
        f, i, o, g = np.split(gates + h @ w["recurrent"][direction], 4, -1)
        c = expit(f + peep[0] * c) * c + expit(i + peep[1] * c) * np.tanh(g)
        h = outputs[:, t] = expit(o + peep[2] * c) * np.tanh(c)
    return outputs, c


@pytest.mark.parametrize("separate", [False, True])
def test_both_directions_follow_the_equations(separate):
    rng, parts = np.random.default_rng(0), np.split(X, 2, -1) if separate else [X, X]
    layer = LSTM(parts[0].shape[-1], 2, rng, directions=2, separate=separate, peepholes=separate)
    expected = [plain_lstm(x, arrays(layer), i)[0] for i, x in enumerate(parts)]
    found = jax.jit(lambda x: layer(x))(X)
    np.testing.assert_allclose(found, np.concatenate(expected, -1), atol=1e-5)


def test_single_steps_go_on_from_the_states_of_a_scan():
    layer = LSTM(6, 2, np.random.default_rng(0))

    @jax.jit
    def resume(x):
        h, c = layer.states(x[:, :3])
        return layer.step((h[:, -1], c[:, -1]), x[:, 3])

    outputs, cell = plain_lstm(X, arrays(layer), 0)
    np.testing.assert_allclose(resume(X), (outputs[:, 3], cell), atol=1e-5)


@pytest.mark.parametrize("recompute", [False, True])
def test_batch_norm_follows_the_equations_and_keeps_statistics_for_each_step(recompute):
    def z(a):
        return (a - a.mean(0)) / np.sqrt(a.var(0) + 1e-5)

    @jax.jit
    def run(layer):
        trained = layer(X, Mode(batch_stats=True, momentum=0.0, rematerialize=recompute))
        return trained, layer(X[:1], Mode(rematerialize=recompute))

    layer = BatchNormLSTM(6, 2, 4, np.random.default_rng(0), momentum=0.95)
    w, expected = arrays(layer), np.zeros((6, 4, 2, 2))
    for d in (0, 1):
        h = c = np.zeros((6, 2))
        for t in range(4)[:: -1 if d else 1]:
            gates = 0.1 * z(X[:, t] @ w[f"inputs/{d}/kernel"]) + 0.1 * z(h @ w["recurrent"][d])
            f, i, o, g = np.split(gates, 4, -1)
            c = expit(f + 1) * c + expit(i) * np.tanh(g)
            h = expected[:, t, d] = expit(o) * np.tanh(0.1 * z(c))
    trained, alone = jax.device_get(run(layer))
    np.testing.assert_allclose(trained, expected.reshape(6, 4, 4), atol=1e-5)
    np.testing.assert_allclose(alone, trained[:1], atol=1e-5)


@pytest.mark.parametrize("rows", [6, 24])  # A CPU folds a large batch's norms into the kernels.
def test_the_tuned_forms_of_batch_norm_give_the_textbooks_values_and_gradients(rows):
    rng = np.random.default_rng(0)
    layer = BatchNormLSTM(6, 3, 4, rng, momentum=0.95)
    layer = jax.tree.map(lambda a: a + rng.normal(0, 0.3, a.shape).astype("f4"), layer)
    x, weights = rng.normal(1, 1, (2, rows, 4, 6)).astype("f4")

    def gradients(forms):
        def loss(layer, x):
            layer = jax.tree.map(lambda a: a, layer)
            y = layer(x, Mode(batch_stats=True, momentum=0.0))
            return (y * weights).sum(), (y, split(layer)[1])

        with tuned_for(forms):
            return jax.jit(jax.grad(loss, (0, 1), has_aux=True))(layer, x)

    chex.assert_trees_all_close(gradients("cpu"), gradients("textbook"), rtol=1e-3, atol=2e-4)
