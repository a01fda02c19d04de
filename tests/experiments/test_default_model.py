"""Merging networks into the bundled model."""

import dataclasses

import numpy as np

from experiments.default_model.merge import merge
from sleepjax.inference import TrainedModel, predict
from sleepjax.networks import Architecture
from tests.support import TINY, VECTORS


def test_merged_networks_give_the_mean_of_their_calibrated_logits(tiny_store):
    rng, models = np.random.default_rng(0), []
    architecture = Architecture.named("features", VECTORS, "small", TINY | {"widths": [6, 8]})
    for seed in range(3):
        fresh = TrainedModel.fresh(architecture, seed)
        stats = {name: rng.uniform(0.5, 2, a.shape).astype("f4") for name, a in fresh.stats.items()}
        models.append(dataclasses.replace(fresh, stats=stats, temperature=1.0 + seed))
    night = tiny_store.select(["p0"])
    expected = np.mean([predict(model, night) / model.temperature for model in models], 0)
    np.testing.assert_allclose(predict(merge(models), night), expected, atol=1e-5)
