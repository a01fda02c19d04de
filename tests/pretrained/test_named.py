"""Models by name, wherever a model is taken."""

import json

import numpy as np
import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.data.simulate import simulate_cohort, simulate_night
from sleepjax.inference import TrainedModel
from sleepjax.inference.cohorts import warn_if_seen
from sleepjax.pretrained import MODELS, load_model
from tests.nights import write_edf
from tests.support import QUIET, ROOT, assert_same_model

ONE = "robustsleepnet:0dfcee73"


def test_list_shows_each_models_size_licence_cohorts_and_citation(capsys):
    assert main(["list", "--json"]) == 0
    models = json.loads(capsys.readouterr().out)["models"]
    assert "Sleep-EDF" in set(models["robustsleepnet"]["cohorts"]) - set(models[ONE]["cohorts"])
    assert main(["list"]) == 0
    text = capsys.readouterr().out
    assert all(f"  {name}: " in text and model.citation in text for name, model in MODELS.items())
    assert "180,343 parameters, 0.7 MB; reads EEG, EOG, EMG; licence: MIT" in text


@pytest.mark.parametrize("name", ["default", "default-1"])
def test_a_bundled_model_is_as_listed(name):
    files = (ROOT / "sleepjax" / "pretrained" / name).glob("*.safetensors")
    assert MODELS[name].size_bytes == sum(file.stat().st_size for file in files)
    assert MODELS[name].parameters == sum(a.size for a in load_model(name).params.values())


def test_default_1_is_the_released_model_for_ever():
    assert load_model("default-1").digest() == "927c0b7d0788ada4"


def test_a_folder_goes_before_a_new_name_and_a_wrong_name_gets_a_hint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_model("default-1").save("robustsleepnet")
    assert load_model("robustsleepnet").digest() == load_model("default-1").digest()
    with pytest.raises(sj.InputError, match="Did you mean 'anysleep'"):
        load_model("anyslep")


@pytest.mark.parametrize(
    ("name", "seen"),
    [
        ("SC4001E0-PSG.edf", True),
        ("ST702", True),
        ("shhs1-200001", True),
        ("mesa-sleep-0001.edf", False),
        ("test701", False),
        ("ucddb018", False),
    ],
)
def test_a_cohort_that_the_model_trained_on_is_told_by_its_names(name, seen, recwarn):
    found = warn_if_seen({"cohorts": ["SHHS", "Sleep-EDF", "unheard of"]}, ["a", name])
    assert len(found) == len(recwarn) == seen


def test_scoring_on_a_training_cohort_warns(shared, tmp_path):
    source = shared / "data" / "sleep-edf-features" / "telemetry"
    store = sj.prepare(source, tmp_path, progress=False)
    with pytest.warns(sj.SleepjaxWarning, match="trained on Sleep-EDF, and ST7"):
        sj.evaluate("default", store.select(store.subjects[:1]))


def test_robustsleepnet_stages_another_clinic_as_well_as_a_scorer(shared, tmp_path, capsys):
    nights = sorted((shared / "data" / "ucddb" / "nights").glob("*.edf"))
    scoring = [f"--scoring={str(night)[:-4]}_stage.txt" for night in nights]
    options = ["--model", "robustsleepnet", "--out", str(tmp_path), "--codes", "ucddb", "--json"]
    assert main(["stage", *map(str, nights), *scoring, *options]) == 0
    staged = json.loads(capsys.readouterr().out)
    assert np.mean([night["agreement"]["kappa"] for night in staged]) >= 0.81
    page = (tmp_path / "ucddb018.html").read_text(encoding="utf-8")
    assert "Disputed epochs" in page and load_model("robustsleepnet").digest()[:8] in page


@pytest.fixture(scope="module")
def stager(shared):
    return sj.Stager.load(ONE)


def test_it_takes_a_slow_recording_a_nap_and_one_epoch(stager):
    night = simulate_night(n_epochs=8)[0]
    eeg, epoch = night.data[:, 0], round(30 * night.sfreq)
    assert len(stager.predict(eeg, night.sfreq)) == 8
    assert stager.predict(eeg[:epoch], night.sfreq).confidence.shape == (1,)
    with pytest.warns(sj.SleepjaxWarning, match="50 Hz, is too low"):
        assert np.isfinite(stager.predict(eeg[::2], 50).logits).all()


def test_flat_epochs_are_cut_out_and_spare_the_others(stager):
    night = simulate_night(n_epochs=30)[0]
    (store,) = stager.inputs(night.data[:, 0], night.sfreq)
    x = np.insert(store.x, [10] * 25, 0, 0)
    gappy = sj.Store.of_night(store.spec, x, np.insert(store.flags, [10] * 25, sj.Flag.FLAT))
    found, expected = (sj.inference.predict(stager.model, s) for s in (gappy, store))
    np.testing.assert_allclose(np.delete(found, range(10, 35), 0), expected, atol=1e-4)


def test_it_takes_the_eog_and_the_chin_emg_that_a_file_has(stager, tmp_path):
    names = "ECG", "Leg EMG", "C4-M1", "E1-M2", "Chin EMG", "O1-M2"
    noise = np.random.default_rng(0).normal(0, 20, (len(names), 6000))
    noise[2, :3000] = 0  # The other EEG stands in for it.
    signals = dict(zip(names, noise, strict=True))
    result = stager.predict(write_edf(tmp_path / "a.edf", signals, sfreq=100))
    assert result.details["Channel"] == "C4-M1, O1-M2, E1-M2, Chin EMG (2 EEG, 1 EOG, 1 EMG)"
    assert not result.flags.any()
    with pytest.warns(sj.SleepjaxWarning, match="Left out ECG: this model reads only EEG and EOG"):
        assert stager.read(tmp_path / "a.edf", ["C4-M1", "ECG"]).ch_names == ("C4-M1",)


def test_it_is_evaluated_adapted_and_trained_on_any_store_and_keeps_its_licence(stager, tmp_path):
    simulate_cohort(tmp_path / "edf", n_people=2, n_epochs=8)
    store = sj.prepare(tmp_path / "edf", tmp_path / "store", progress=False)
    for method, why in (("bn", "has no batch norm"), ("auto", "undoes any gain or filter")):
        scores = sj.evaluate(ONE, store, method, runtime=QUIET)
        assert scores["confusion"] == scores["source_only"]["confusion"]
        assert all(why in note for note in scores["notes"].values()) and scores["n_epochs"] == 16
    options = {"config": {"method": {"schedule": {"batch_size": 1, "learning_rate": 0.0}}}}
    with pytest.warns(sj.SleepjaxWarning, match=f"first of these 7: {ONE}"):
        run = sj.train(
            store, init="robustsleepnet", method="erm", steps=1, runtime=QUIET, **options
        )
    run.model.save(tmp_path / "mine")
    mine = TrainedModel.load(tmp_path / "mine")
    assert_same_model(mine, stager.model)
    assert "Copyright (c) 2021 Dreem" in mine.provenance["notice"] and mine.provenance["cohorts"]
    assert len(sj.Stager(mine).predict(next((tmp_path / "edf").glob("*PSG.edf")))) == 8
