"""What each release saved must open, whole, in this one."""

import json
import shutil

import numpy as np
import pytest

import sleepjax as sj
from sleepjax.core.config import to_dict
from sleepjax.inference import TrainedModel, predict
from sleepjax.training.config import make_run_config
from tests.fixtures.write import RUNTIME, UNFINISHED
from tests.support import QUIET, ROOT, TINY, assert_same_model, nights

ARCHIVES = sorted(ROOT.glob("tests/fixtures/*.zip"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.stem)
def saved(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def test_a_store_opens_with_all_its_values(saved):
    store, written = sj.Store.open(saved / "store"), list(nights(people=4))
    assert store.subjects == ("p0", "p1", "p2", "p3")
    for name in ("y", "flags", "epoch_index"):
        expected = np.concatenate([getattr(night, name) for night in written])
        np.testing.assert_array_equal(getattr(store, name), expected)
    assert store.x.shape == (178, 3) and store.x[store.y == 0, 0].mean() == pytest.approx(
        2, abs=0.2
    )


@pytest.mark.parametrize("kind", ["", "waveform-"])
def test_a_run_opens_and_its_model_predicts_what_it_did(saved, kind):
    run, store = sj.Run.open(saved / f"{kind}run"), sj.Store.open(saved / f"{kind}store")
    metrics = json.loads((run.path / "metrics.json").read_text())
    assert run.metrics["confusion"] == metrics["confusion"] and run.outcomes[0].log
    logits = predict(run.models[0], store.select(metrics["per_subject"]))
    np.testing.assert_allclose(logits, run.predictions.logits, atol=1e-3)


def test_an_unfinished_fold_resumes_though_its_config_lacks_a_later_option(saved):
    file = saved / "run" / "config.json"
    config = json.loads(file.read_text())
    del config["method"]["config"]["soft"], config["network"]["config"]["rematerialize"]
    file.write_text(json.dumps(config))
    first = (saved / "run" / "fold-1" / "log.jsonl").read_text().splitlines()[0]
    options = {"method": "erm", "folds": 2, "config": saved / "config.toml", "runtime": QUIET}
    run = sj.train(saved / "store", out=saved / "run", **options)
    assert run.metrics["complete"] and run.outcomes[1].log[0] == json.loads(first)


@pytest.mark.parametrize("phase", UNFINISHED)
def test_a_released_run_resumes_to_the_weights_that_the_release_would_have_reached(
    phase, tmp_path, monkeypatch
):
    shutil.unpack_archive(ROOT / "tests" / "fixtures" / "release-90edc3d.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    begun = list(map(json.loads, (tmp_path / phase / "log.jsonl").read_text().splitlines()))
    run = sj.train("store", steps=12, runtime=RUNTIME, out=phase, **UNFINISHED[phase])
    assert (begun[-1]["phase"], begun[-1]["step"]) == (phase, 8)
    assert run.logs["model"][: len(begun)] == begun  # With its timings, so it was not done again.
    assert_same_model(run.model, TrainedModel.load(f"{phase}-unbroken"), 1e-4)


@pytest.mark.parametrize(
    ("method", "own", "absent"),
    [
        ("adast", {"pseudo_weight": 0.01}, ["match_mix"]),
        ("dirt-t", {"teacher_weight": 0.01}, ["match_mix"]),
        (
            "ada-semi",
            {"pseudo_weight": 0, "labelled_batch_size": 8},
            ["match_mix", "pseudo_weight"],
        ),
    ],
)
@pytest.mark.parametrize("saved", ARCHIVES[:1], indirect=True, ids=lambda path: path.stem)
def test_a_run_keeps_the_preset_that_it_was_begun_with(saved, method, own, absent):
    former = {"balance": 0.5, "match_mix": False, "augmentation": "none", **own}
    former["personalize"] = "none"
    options = {"method": method, "target": saved / "store", "folds": 2, "steps": 2}
    options |= {"init": saved / "run" / "fold-0" / "model", "out": saved / "a", "runtime": QUIET}
    file = saved / "a" / "config.json"
    with pytest.warns(UserWarning, match="same names"):
        sj.train(saved / "store", fold=0, config={"method": former}, **options)
        config = json.loads(file.read_text())
        for name in [*absent, "personalize"]:
            del config["method"]["config"][name]
        del config["presets"]
        file.write_text(json.dumps(config))
        run = sj.train(saved / "store", fold=1, overwrite=True, **options)
    assert run.metrics["complete"]
    assert run.models[1].provenance["method"] == run.models[0].provenance["method"]
    with pytest.raises(sj.InputError, match="holds another run"):
        sj.train(saved / "store", config={"method": {"balance": 0.7}}, **options)


def test_only_an_earlier_releases_run_lends_its_values_to_the_same_command(tiny_store, tmp_path):
    options = {"method": "msms", "folds": 2, "steps": 2, "out": tmp_path, "runtime": QUIET}
    former = {"alpha": 0.003, "sequence_criterion": "cross_entropy"}
    first = sj.train(tiny_store, fold=0, config={"network": TINY, "method": former}, **options)
    with pytest.raises(sj.InputError, match="holds another run"):
        sj.train(tiny_store, **options)
    config = json.loads((tmp_path / "config.json").read_text())
    del config["presets"], config["method"]["config"]["sequence_criterion"]
    (tmp_path / "config.json").write_text(json.dumps(config))
    second = sj.train(tiny_store, **options).models[1]
    assert second.architecture == first.model.architecture
    assert second.provenance["method"] == first.model.provenance["method"]


def test_a_run_with_a_target_keeps_the_network_that_was_the_default(saved):
    store = saved / "waveform-store"
    before = make_run_config(
        store, target=store, network="sleepyco", config={"network": {"window": 32}}
    )
    described = {k: v for k, v in to_dict(before.describe(0)).items() if k != "presets"}
    today = make_run_config(store, target=store)
    assert today.plan.architecture.name == "seqsleepnet"
    assert today.continuing(described).plan.architecture == before.plan.architecture


@pytest.mark.parametrize(
    ("file", "read"),
    [
        ("store/store.json", sj.Store.open),
        ("run/config.json", sj.Run.open),
        ("run/fold-0/model/model.json", TrainedModel.load),
    ],
)
def test_a_newer_version_asks_for_an_upgrade(saved, file, read):
    (saved / file).write_text(json.dumps(json.loads((saved / file).read_text()) | {"version": 99}))
    with pytest.raises(sj.InputError, match=r"version 99.*Upgrade sleepjax"):
        read((saved / file).parent)
