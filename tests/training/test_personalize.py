"""People are adapted apart, without labels, and the source model stays as it is."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.core import Flag
from sleepjax.training import loop
from tests.support import QUIET, assert_same_model, cohort, finish, start

CONFIG = """
[method]
length = 8
confidence = 0.5
contrast = {batch_size = 4}
pseudo_labels = {batch_size = 4}
"""


@pytest.fixture(scope="module")
def run(tiny_store, tiny_config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    model = sj.train(tiny_store, method="erm", config=tiny_config, runtime=QUIET).model
    model.save(folder / "model")
    (folder / "config.toml").write_text(CONFIG)
    return folder


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """Six other people, on a recorder that adds 3 to every feature."""
    return cohort(
        tmp_path_factory.mktemp("target") / "store", epochs=90, seed=1, prefix="t", shift=3
    )


def sf_uida(run, store, model=None, **options):
    config = run / "config.toml"
    return sj.personalize(model or run, store, "sf-uida", config=config, runtime=QUIET, **options)


def test_one_persons_adaptation_does_not_affect_the_next_or_the_source(run, target):
    model = sj.inference.TrainedModel.load(run)
    digest, both = model.digest(), sf_uida(run, target.select(["t0", "t5"]), model)
    assert model.digest() == digest and "personalized" not in model.provenance
    assert_same_model(both["t5"].model, sf_uida(run, target.select(["t5"]))["t5"].model)
    assert len({digest, both["t0"].model.digest(), both["t5"].model.digest()}) == 3
    assert (
        both["t0"].note == "Took 6 steps of contrast, then 12 steps of pseudo-labels on 90 epochs."
    )


@pytest.mark.parametrize("method", ["sf-uida", "auto"])
def test_labels_play_no_part(run, target, method):
    store, config = target.select(["t1"]), run / "config.toml" if method == "sf-uida" else None
    stores = store, store.unlabelled(), dataclasses.replace(store, y=np.roll(store.y, 9))
    found = [sj.personalize(run, s, method, config=config, runtime=QUIET)["t1"] for s in stores]
    assert len({person.model.digest() for person in found}) == 1


@pytest.mark.parametrize("kept", [False, True])
def test_nights_of_any_length_share_one_compilation_a_phase(run, target, monkeypatch, kept):
    traced, read = [], loop.read_batches
    monkeypatch.setattr(loop, "read_batches", lambda *a: traced.append(a[0]) or read(*a))
    loop.compile_steps.cache_clear()
    runtime = dataclasses.replace(QUIET, store_on_device=kept)
    one_epoch = sj.Store.of_night(target.spec, target.x[:1], target.flags[:1])
    for store in (target.select(["t0", "t5"]), one_epoch):
        sj.personalize(run, store, "sf-uida", config=run / "config.toml", runtime=runtime)
    assert len(traced) == 2


def test_vmap_inside_pmap_gives_what_one_device_gives(run, target):
    script = Path(__file__).with_name("people_on_two_devices.py")
    _, progress = finish(start(script, run, target.path, run / "config.toml", devices=2))
    assert "t0 t1 t2 t3 pseudo-labels" in progress and "t4 t5 contrast" in progress


def test_a_group_shares_a_model_and_nights_can_each_have_their_own(run, target):
    group = sj.personalize(run, target, group=True)
    assert list(group) == list(target.subjects) and group["t0"] is group["t5"]
    assert list(sj.personalize(run, target, nightly=True)) == [n.name for n in target.nights]


@pytest.mark.parametrize("method", ["auto", "monge", "bn"])
def test_a_flat_night_leaves_the_model_alone(run, target, method):
    flat = sj.Store.of_night(target.spec, np.zeros((70, 3), "f4"), np.full(70, Flag.FLAT, "u1"))
    (person,) = sj.personalize(run, flat, method).values()
    assert "no epoch is free of artefacts" in person.note
    assert_same_model(person.model, sj.inference.TrainedModel.load(run))


def test_auto_recovers_a_shifted_cohort(run, tmp_path, capsys):
    target = cohort(tmp_path / "store", people=2, epochs=500, seed=1, prefix="t", shift=3)
    assert main(["evaluate", str(run), str(target.path), "--adapt", "auto", "--json"]) == 0
    metrics = json.loads(capsys.readouterr().out)
    assert metrics["source_only"]["macro_f1"] < 0.6 and metrics["macro_f1"] > 0.9
    assert metrics["source_only"]["confusion"] == sj.evaluate(run, target, "none")["confusion"]
    assert metrics["n_epochs"] == (target.y >= 0).sum()
    assert metrics["notes"].keys() == metrics["per_subject"].keys() == set(target.subjects)


def test_evaluate_says_when_the_people_are_those_of_training(run, tiny_store, capsys):
    assert main(["evaluate", str(run), str(tiny_store.path)]) == 0
    assert "scores are too high" in capsys.readouterr().out


def test_adapt_keeps_each_persons_model_resumes_and_guards_its_folder(
    run, target, tmp_path, capsys
):
    command = ["adapt", str(run), str(target.path), "--out", str(tmp_path)]
    assert main(command) == 0
    assert "t2 (fold-2): " in capsys.readouterr().out
    metrics = (tmp_path / "metrics.json").read_text()
    assert json.loads(metrics)["confusion"] == sj.evaluate(run, target, "auto")["confusion"]
    saved = sj.inference.TrainedModel.load(tmp_path / "fold-2" / "model")
    assert_same_model(saved, sj.personalize(run, target)["t2"].model)

    kept = (tmp_path / "fold-1" / "predictions.npz").stat().st_ino
    shutil.rmtree(tmp_path / "fold-3")
    (tmp_path / "metrics.json").unlink()
    assert main(command) == 0
    assert (tmp_path / "fold-1" / "predictions.npz").stat().st_ino == kept
    assert (tmp_path / "metrics.json").read_text() == metrics
    assert main([*command, "--method", "monge"]) == 2
    assert "holds another run" in capsys.readouterr().err
    assert main([*command, "--method", "monge", "--group", "--overwrite"]) == 0
    assert [p.name for p in tmp_path.glob("fold-*")] == ["fold-0"]


def test_adapt_never_overwrites_its_source(run, target, capsys):
    assert (
        main(["adapt", str(run / "model"), str(target.path), "--out", str(run), "--overwrite"]) == 2
    )
    assert "source model" in capsys.readouterr().err and (run / "model" / "model.json").exists()


def test_adapt_needs_no_scoring_and_evaluate_does(run, target, tmp_path):
    assert sj.adapt(run, target.unlabelled(), out=tmp_path).metrics["n_epochs"] == 0
    with pytest.raises(sj.InputError, match="no scored epoch"):
        sj.evaluate(run, target.unlabelled())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "msms"}, "needs the training data"),
        ({"method": "sfuida"}, "Did you mean 'sf-uida'"),
        ({"preset": "large"}, "Unknown preset"),
        ({"config": {"method": {"tolerance": -1}}}, "tolerance"),
        ({"config": {"network": {}}}, "network"),
        ({"group": True, "nightly": True}, "not both"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_mistake_is_named_before_a_folder_is_made(run, target, tmp_path, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.adapt(run, target, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
