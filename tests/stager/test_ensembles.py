"""Several models as one."""

import dataclasses

import numpy as np
import pytest

import sleepjax as sj
from sleepjax.core import InputSpec
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.simulate import simulate_night
from sleepjax.inference import Ensemble, TrainedModel, predict, prediction
from sleepjax.networks import Architecture
from sleepjax.pretrained import load_model
from tests.support import QUIET, TINY, VECTORS

NIGHT = simulate_night(n_epochs=70)[0]


@pytest.fixture(scope="module")
def run(tiny_store, tiny_config, tmp_path_factory):
    out = tmp_path_factory.mktemp("folds")
    return sj.train(tiny_store, method="erm", folds=3, config=tiny_config, out=out, runtime=QUIET)


def test_a_runs_folds_average_their_calibrated_probabilities_in_one_program(
    run, tiny_store, monkeypatch
):
    models, store = run.models.values(), tiny_store.select(["p0"])
    expected = np.mean([softmax(predict(m, store) / m.temperature) for m in models], 0)
    calls, in_chunks = [], prediction._in_chunks
    monkeypatch.setattr(prediction, "_in_chunks", lambda *a: calls.append(a) or in_chunks(*a))
    np.testing.assert_allclose(np.exp(predict(load_model(run.path), store)), expected, atol=1e-5)
    assert len(calls) == 2  # The encoder, and the rest.
    assert load_model(run).digest() == load_model(run.path).digest()
    assert sj.evaluate(run.path, tiny_store)["seen_in_training"] == list(tiny_store.subjects)


def test_an_ensemble_is_adapted_and_saved_member_by_member(run, tiny_store, tmp_path):
    store = tiny_store.select(["p0"])
    adapted = sj.adapt(run.path, store, "monge", out=tmp_path / "a", runtime=QUIET).model
    alone = [sj.personalize(model, store, "monge")["p0"].model for model in run.models.values()]
    assert [m.digest() for m in adapted.members] == [m.digest() for m in alone]
    Ensemble(adapted.members[:2]).save(tmp_path / "a" / "fold-0" / "model", overwrite=True)
    assert len(load_model(tmp_path / "a").members) == 2
    alone[2].save(tmp_path / "a" / "fold-0" / "model" / "member-0", overwrite=True)
    with pytest.raises(sj.InputError, match=r"not those that ensemble\.json lists"):
        load_model(tmp_path / "a")
    with pytest.raises(sj.InputError, match="is not empty"):
        adapted.save(tmp_path, overwrite=True)


def test_unlike_models_stage_together_and_the_report_shows_where_they_disagree():
    spec = InputSpec(sfreq=10, ch_names=("EEG", "EOG"))
    other = TrainedModel.fresh(Architecture.named("robustsleepnet", spec, "small"))
    models = ["default", "default-1", other]
    each = [sj.Stager.load(model).adapt(NIGHT).predict(NIGHT) for model in models[:2]]
    each.append(sj.Hypnodensity(logits=predict(other, *sj.Stager(other).inputs(NIGHT))))
    result = sj.Stager.load(models).adapt(NIGHT).predict(NIGHT)
    mean = np.mean([own.probabilities for own in each], 0)
    np.testing.assert_allclose(result.probabilities, mean, atol=1e-5)
    against = np.sum([own.hypnogram.stages != mean.argmax(-1) for own in each], 0)
    np.testing.assert_allclose(result.disagreement, against / 3)
    assert 0 < np.count_nonzero(against) < len(against) and each[0].disagreement is None
    assert f"Disputed epochs: {np.count_nonzero(against)}<" in result.report()
    assert "Disputed" not in each[0].report()
    assert "2 × features + robustsleepnet" in result.details["Model"]


def test_models_of_other_classes_are_refused():
    specs = VECTORS, dataclasses.replace(VECTORS, class_names=("W", "sleep"))
    models = [TrainedModel.fresh(Architecture.named("features", s, "small", TINY)) for s in specs]
    with pytest.raises(sj.InputError, match="share their classes"):
        sj.Stager.load(models)
