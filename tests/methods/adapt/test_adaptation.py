import dataclasses

import numpy as np
import pytest

from sleepjax.core import InputError, InputSpec
from sleepjax.inference.prediction import predict
from sleepjax.methods.adapt import TABLE
from sleepjax.methods.catalog import make_method
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.variables import under
from sleepjax.training.config import make_run_config
from sleepjax.training.personalize import evaluate
from sleepjax.training.run import train
from tests.support import QUIET, TINY, VECTORS, assert_same_model, cohort

SUPERVISED = ("ada-semi", "finetune")
SHIFT = 3.0


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    return cohort(tmp_path_factory.mktemp("target"), people=4, seed=1, prefix="t", shift=SHIFT)


@pytest.fixture(scope="module")
def source_model(tiny_store):
    config = {"network": TINY, "method": {"schedule": {"steps": 150, "learning_rate": 0.03}}}
    return train(tiny_store, method="erm", config=config, runtime=QUIET).model


@pytest.fixture(scope="module")
def adapt(tiny_store, source_model):
    """Adapts to the people t1 and t3, and tests on t0 and t2."""

    def run(method, target, **options):
        fixed = {"folds": 2, "fold": 0, "steps": 25, "runtime": QUIET, "init": source_model}
        return train(tiny_store, method=method, target=target, config={"method": options}, **fixed)

    return run


def shuffled(store, people=None):
    rows, y = store.select(people or store.subjects).rows, store.y.copy()
    y[rows] = np.random.default_rng(0).permutation(y[rows])
    return dataclasses.replace(store, y=y)


def accuracy(model, store):
    y = store.y[store.rows]
    return np.mean((predict(model, store).argmax(-1) == y)[y >= 0])


@pytest.mark.parametrize("method", [name for name in TABLE if name not in SUPERVISED])
def test_an_unsupervised_method_learns_with_the_targets_statistics_and_never_its_labels(
    method, adapt, target, source_model
):
    run, blind = adapt(method, target), adapt(method, shuffled(target))
    assert_same_model(run.model, blind.model)
    assert run.model.temperature == blind.model.temperature
    assert accuracy(source_model, target) < 0.6 and run.metrics["accuracy"] > 0.85
    name = "encoder/layers/0/kernel"
    assert abs(run.model.params[name] - source_model.params[name]).max() > 1e-4


def test_an_adversary_undoes_a_shift_that_batch_norm_is_not_allowed_to(
    tiny_store, source_model, tmp_path
):
    target = cohort(tmp_path, people=4, seed=1, prefix="t", shift=1.2)
    schedule = {"learning_rate": 0.02, "steps": 200}
    method = {"statistics": "source", "personalize": "none", "schedule": schedule}
    scores = [
        train(
            tiny_store,
            method="ada",
            target=target,
            init=source_model,
            config={"method": {**method, "adversarial_weight": weight}},
            **{"folds": 2, "fold": 0, "runtime": QUIET},
        ).metrics["accuracy"]
        for weight in (0, 1)
    ]
    assert scores[1] > scores[0] + 0.1


def test_an_adapted_model_holds_for_a_person_with_a_shift_of_their_own(
    tiny_store, source_model, tmp_path
):
    target = cohort(tmp_path / "t", people=4, epochs=480, seed=1, prefix="t", shift=SHIFT)
    x, own = target.x.copy(), target.select(["t0"])
    x[own.rows] += [2, -3, 2]
    target = dataclasses.replace(target, x=x)
    options = {"folds": 2, "fold": 0, "steps": 25, "runtime": QUIET, "init": source_model}
    run = train(tiny_store, method="coral", target=target, **options)
    assert run.metrics["per_subject"]["t0"]["accuracy"] > 0.9
    run.model.save(tmp_path / "model")
    test = target.select(["t0", "t2"])
    carried, bare = (evaluate(tmp_path / "model", test, how) for how in (None, "none"))
    assert carried["confusion"] == run.metrics["confusion"] and carried["adapt"] == "auto"
    assert bare["per_subject"]["t0"]["accuracy"] < 0.6


@pytest.mark.parametrize("method", SUPERVISED)
def test_only_named_nights_of_training_people_give_labels(method, adapt, target):
    stores = target, shuffled(target, ["t0", "t2", "t3"]), shuffled(target, ["t1"])
    plain, others, named = (adapt(method, store, nights=["t0a", "t1a"]).model for store in stores)
    assert_same_model(plain, others)
    assert plain.digest() != named.digest()


def test_ada_semi_knows_a_stage_that_the_scored_nights_lack(adapt, target):
    y = np.where(target.y == 4, -1, target.y).astype(target.y.dtype)
    schedule = {"learning_rate": 0.1, "decay": "constant"}
    lacking, test = dataclasses.replace(target, y=y), target.select(["t0", "t2"])
    rem = test.y[test.rows] == 4
    guided, alone = (
        predict(adapt("ada-semi", lacking, schedule=schedule, **own).model, test)
        for own in ({}, {"pseudo_weight": 0})
    )
    assert np.mean(guided[rem].argmax(-1) == 4) > np.mean(alone[rem].argmax(-1) == 4) + 0.2


def test_adda_leaves_the_classifier_as_it_was(adapt, target, source_model):
    params = adapt("adda", target).model.params
    moved = {name for name, array in source_model.params.items() if (params[name] != array).any()}
    held = under(params, ["classifier", "encoder/input_norm/bias"])  # That bias is never learnt.
    assert moved == set(params) - set(held)


@pytest.mark.parametrize(("statistics", "share"), [("target", 1), ("both", 0.5), ("source", 0)])
def test_the_model_keeps_the_statistics_that_were_asked_for(
    statistics, share, adapt, target, source_model
):
    options = {} if statistics == "target" else {"statistics": statistics}
    models = adapt("coral", target, **options).model, source_model
    after, before = (model.stats["encoder/input_norm/mean"] for model in models)
    np.testing.assert_allclose(after - before, share * SHIFT, atol=0.3)


def test_personalizing_to_one_unscored_night_keeps_the_lowest_pseudo_label_loss(
    tiny_store, target, source_model
):
    night = target.select(["t0"])
    schedule = {"validate_every": 2, "decay": "constant", "learning_rate": 0.05}
    wandering = {"pseudo_gradient": False, "pseudo_weight": 0.01}  # So the last is not the best.
    options = {
        "method": "ada-pseudo",
        "target": night.unlabelled(),
        "init": source_model,
        "config": {"method": {"selection": "pseudo_loss", "schedule": schedule, **wandering}},
        "runtime": QUIET,
    }
    run = train(tiny_store, steps=20, **options)
    losses = {r["step"]: r["criterion"] for r in run.logs["model"] if r["event"] == "validation"}
    best = min(losses, key=losses.get)
    assert len(losses) == 10 and best < 20
    assert_same_model(run.model, train(tiny_store, steps=best, **options).model)
    assert accuracy(run.model, night) > 0.85


def test_the_target_may_name_its_channel_otherwise_but_must_fit_the_network(tiny_store):
    def signals(sfreq, name):
        spec = InputSpec(sfreq=sfreq, ch_names=(name,))
        x = np.zeros((len(tiny_store.x), *spec.shape), "f4")
        return dataclasses.replace(tiny_store, spec=spec, x=x)

    source = signals(20, "Fpz-Cz")
    assert make_run_config(source, network="adast", target=signals(20, "Ear").unlabelled()).target
    with pytest.raises(InputError, match="Prepare it with --sfreq 20"):
        train(source, network="adast", target=signals(50, "Ear"))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("adast", {"rounds": 0}, "rounds must be above 0"),
        ("dsan", {"mmd_weight": -1}, "mmd_weight must not be negative"),
        ("ada", {"selection": "pseudo_loss"}, "selection must be one of"),
        ("ada", {"discriminator": {"widths": [0]}}, "widths must be above 0"),
        ("ada-semi", {"labelled_batch_size": 0}, "labelled_batch_size must be above 0"),
        ("adda", {"source": "none"}, "needs a source model"),
    ],
)
def test_a_bad_option_is_refused(method, options, message):
    with pytest.raises(InputError, match=message):
        make_method(method, Architecture.named("features", VECTORS), options=options)


def test_an_artefact_hardly_moves_the_targets_variance(adapt, target):
    x = target.x.copy()
    x[target.nights[1].start + 2] *= 100
    variances = [
        adapt("coral", store).model.stats["encoder/input_norm/var"]
        for store in (target, dataclasses.replace(target, x=x))
    ]
    rows = target.select(["t1", "t3"]).rows
    assert (variances[1] < x[rows].var(0) / 4).all() and (variances[0] < variances[1]).all()
