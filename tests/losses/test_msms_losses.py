"""The contrastive loss and the Stein score, against the authors' values and plain NumPy."""

import jax
import numpy as np
import pytest

from sleepjax.losses.contrastive import supervised_contrastive
from sleepjax.losses.stein import kernel_width, stein_entropy, stein_score


def on_sphere(*shape):
    z = np.random.default_rng(0).normal(size=shape) + 0.5
    return (z / np.linalg.norm(z, axis=-1, keepdims=True)).astype("f4")


def test_the_contrastive_loss_and_its_gradient_match_the_reference(shared):
    reference = np.load(shared / "reference" / "losses.npz")
    z, y = reference["supcon_z"].reshape(-1, 128), reference["supcon_labels"].repeat(2)
    loss, grad = jax.jit(jax.value_and_grad(supervised_contrastive))(z, y)
    assert loss == pytest.approx(reference["supcon_loss"], rel=1e-5)
    np.testing.assert_allclose(grad, reference["supcon_grad"].reshape(-1, 128), atol=1e-6)


@pytest.mark.parametrize("case", ["wide", "tight"])
def test_the_stein_score_matches_the_reference(shared, case):
    reference = np.load(shared / "reference" / "losses.npz")
    z, score = reference[f"stein_{case}_z"], reference[f"stein_{case}_score"]
    assert kernel_width(z @ z.T) == pytest.approx(reference[f"stein_{case}_width"], rel=1e-5)
    np.testing.assert_allclose(jax.jit(stein_score)(z), score, atol=1e-3 * abs(score).max())


@pytest.mark.parametrize("denominator", ["all", "negatives"])
def test_the_contrastive_loss_follows_its_definition(denominator):
    z, y = on_sphere(9, 4), np.array([0, 0, 0, 1, 1, 2, -1, -1, 1])
    terms = []
    for i in (0, 1, 2, 3, 4, 8):  # Row 5 has no positive.
        others = [j for j in range(9) if j != i and y[j] >= 0]
        rivals = [j for j in others if denominator == "all" or y[j] != y[i]]
        total = np.log(sum(np.exp(z[i] @ z[j] / 0.5) for j in rivals))
        terms.append(np.mean([total - z[i] @ z[j] / 0.5 for j in others if y[j] == y[i]]))
    found = supervised_contrastive(z, y, temperature=0.5, denominator=denominator)
    assert found == pytest.approx(np.mean(terms), rel=1e-5)


def test_each_group_is_solved_on_its_own_and_the_entropy_gradient_is_minus_the_score():
    groups = on_sphere(3, 10, 32)
    found = jax.jit(jax.grad(lambda z: stein_entropy(z).sum()))(groups)
    for z, gradient in zip(groups.astype(float), found, strict=True):
        width = max(np.sort(1 - (z @ z.T).ravel())[50], 0.1)
        kernel = np.exp(z @ z.T / width)
        score = -np.linalg.solve(kernel + 0.01 * np.eye(10), z * kernel.sum(1)[:, None] / width)
        np.testing.assert_allclose(gradient, -score / 10, rtol=1e-3, atol=1e-5)


def test_equal_views_in_a_tight_cluster_have_a_finite_score():
    z = 1 + 0.1 * np.random.default_rng(0).normal(size=(200, 8, 128)).repeat(2, 1)
    z = (z / np.linalg.norm(z, axis=-1, keepdims=True)).astype("f4")
    # A ridge far below float32's resolution leaves the system exactly singular.
    score = np.asarray(jax.jit(stein_score)(z, 1e-6))
    assert np.isfinite(score).all()
    assert np.abs(score[:, ::2] - score[:, 1::2]).max() < 0.1 * np.abs(score).max()


def test_a_cpu_gets_no_batched_solve_since_two_at_once_can_deadlock():
    text = jax.jit(stein_score).lower(on_sphere(3, 10, 32)).as_text()
    calls = [line for line in text.splitlines() if "@lapack_" in line]
    assert calls and not any("tensor<3x" in call for call in calls)
