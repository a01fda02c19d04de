"""``auto`` on whole nights: the plausible mix, the pooled pseudo-labels and the head."""

import dataclasses

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import sleepjax as sj
from experiments.auto.shifts import shifted
from sleepjax.core.hypnodensity import softmax
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.methods.personalize.auto.pooling import fit_head
from sleepjax.methods.personalize.auto.stage_mix import plausible
from tests.support import QUIET, TINY, cohort


def test_a_night_of_rem_is_brought_within_bounds_and_its_wake_is_left():
    stages = np.random.default_rng(0).dirichlet([2, 1, 1, 0.5, 8], 500)
    held = plausible(stages)
    sleep = held[:, 1:].sum(0) / held[:, 1:].sum()
    assert sleep[1] > 0.345 and sleep[3] < 0.325 < stages[:, 4].mean()
    np.testing.assert_allclose(held.sum(1), 1)
    np.testing.assert_array_equal(held[:, 0], stages[:, 0])
    np.testing.assert_allclose(plausible(held), held, atol=2e-3)


@pytest.mark.parametrize("width", [4, 300])
def test_the_head_is_a_logistic_regression(width):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(2000, 4))
    features = 50 + z @ rng.normal(size=(4, width))
    y = (z[:, :3] + rng.gumbel(size=(2000, 3))).argmax(-1)
    kernel, bias = fit_head(features, np.zeros((2000, 3)), np.eye(3)[y])
    expected = LogisticRegression().fit(z, y).predict_proba(z)
    assert abs(softmax(features @ kernel + bias) - expected).mean() < 0.02


def test_self_training_mends_a_stage_that_moved_alone_and_leaves_no_trace_on_the_next(tmp_path):
    config = {"network": TINY, "method": {"schedule": {"steps": 150, "learning_rate": 0.03}}}
    model = sj.train(cohort(tmp_path / "s"), method="erm", config=config, runtime=QUIET).model
    night = cohort(tmp_path / "t", people=1, epochs=500, seed=1, prefix="t", shift=3.0)
    night = dataclasses.replace(
        night, x=night.x + np.outer(night.y == 1, [1, -0.7, 0]).astype("f4")
    )

    def adapted(start, **options):
        return sj.personalize(start, night, config={"method": options}, runtime=QUIET)["t0"].model

    def errors(own):
        return np.sum((predict(own, night).argmax(-1) != night.y)[night.y >= 0])

    whole = adapted(model)
    whole.save(tmp_path / "model")
    assert errors(TrainedModel.load(tmp_path / "model")) < errors(
        adapted(model, self_training=False)
    )
    again = adapted(whole)
    assert again.temperature == pytest.approx(whole.temperature)
    np.testing.assert_allclose(predict(again, night), predict(whole, night), atol=1e-4)
    tuned = sj.train(night, method="erm", init=whole, steps=1, runtime=QUIET).model
    assert not any("residual" in name for name in tuned.stats)


def test_real_nights_through_a_noisy_recorder_are_not_taken_for_rem(shared, tmp_path):
    data = shared / "data" / "sleep-edf-features"
    young, new = (sj.prepare(data / n, out=tmp_path / n) for n in ("cassette-0-19", "telemetry"))
    model = sj.train(young, method="erm", runtime=QUIET).model
    people = shifted(new, "recorder", 0).select(new.subjects[::2])
    auto, bn = (sj.evaluate(model, people, name, runtime=QUIET) for name in ("auto", "bn"))
    for name, own in auto["per_subject"].items():
        rivals = (scores["per_subject"][name]["kappa"] for scores in (bn, bn["source_only"]))
        assert own["kappa"] > max(*rivals, 0.55) - 0.1, name
    assert auto["macro_f1"] > 0.75
