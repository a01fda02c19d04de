import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from sleepjax.core import InputError
from sleepjax.evaluation import probe_accuracy, project

GROUPS = np.repeat([0, 1, 2], 14)
NOISE = np.random.default_rng(0).normal(size=(42, 3))
CLUSTERS = NOISE + 20 * np.eye(3)[GROUPS]


def test_tsne_keeps_neighbours_together():
    points = project(CLUSTERS, "tsne")
    assert (GROUPS[cdist(points, points).argsort(1)[:, 1]] == GROUPS).all()


def test_pca_keeps_the_distances_of_a_plane():
    plane = NOISE[:, :2] @ np.random.default_rng(1).normal(size=(2, 6))
    np.testing.assert_allclose(pdist(project(plane, "pca")), pdist(plane))


def test_umap_is_seeded_and_asks_for_no_more_neighbours_than_there_are(monkeypatch):
    options = {}

    def stand_in(**given):
        options.update(given)
        return SimpleNamespace(fit_transform=lambda z: z[:, :2])

    monkeypatch.setitem(sys.modules, "umap", SimpleNamespace(UMAP=stand_in))
    assert project(CLUSTERS[:6], "umap", seed=7).shape == (6, 2)
    assert (options["n_neighbors"], options["random_state"]) == (5, 7)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "umap", None)
    with pytest.raises(InputError, match="analysis"):
        project(CLUSTERS, "umap")


def test_collapsed_embeddings_are_one_point_and_nan_is_refused():
    assert not project(np.ones((9, 4))).any()
    with pytest.raises(InputError, match="NaN"):
        project(np.full((9, 4), np.nan))


def test_a_probe_finds_only_real_groups():
    assert probe_accuracy(CLUSTERS, GROUPS) == 1
    noise = np.random.default_rng(0).normal(size=(2000, 5))
    assert probe_accuracy(noise, np.arange(2000) < 400) == pytest.approx(0.5, abs=0.06)
