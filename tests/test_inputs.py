"""Whatever stands for a recording, a scoring, a model or a store does so in every public call."""

import dataclasses
import json
from datetime import datetime

import mne
import numpy as np
import pandas as pd
import pytest

import sleepjax as sj
from sleepjax.cli.hypnogram import hypnogram
from sleepjax.data.simulate import simulate_night
from sleepjax.inference import Ensemble, TrainedModel, embed, export_model, predict, predict_nights
from sleepjax.training.initial import initial_models
from tests.nights import pages, write_edf
from tests.support import TINY

N, START = 12, datetime(2021, 3, 4, 23)
STAGES = [0, 0, 1, 2, 2, 3, 3, 2, 4, 4, 2, 0]
NAMES = [sj.core.STAGE_NAMES[stage] for stage in STAGES]
QUIET = {"pages": False, "progress": False, "adapt": "none"}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    eeg = simulate_night(3, n_epochs=N)[0].data[:, 0].astype(float)
    path = tmp_path_factory.mktemp("inputs") / "night.edf"
    return write_edf(path, {"Fpz-Cz": eeg}, sfreq=100, stages=pages(["W123R"[s] for s in STAGES]))


@pytest.fixture(scope="module")
def raw(file):
    return mne.io.read_raw_edf(file, preload=True, verbose="error")


@pytest.fixture(scope="module")
def stager():
    return sj.Stager.load()


@pytest.fixture(scope="module")
def wanted(stager, file):
    return stager.predict(file)


@pytest.fixture(scope="module")
def store(file):
    return sj.prepare(file, file.with_name("store"), progress=False)


@pytest.fixture(scope="module")
def adapted(stager, file):
    return stager.adapt(file).predict(file, scoring=STAGES)


@pytest.fixture(scope="module")
def spectrogram(wanted):
    return spectrogram_of(wanted, wanted.recording)


def spectrogram_of(result, night):
    figure = sj.report.plot_night(result, recording=night)
    return np.asarray(next(image for axes in figure.axes for image in axes.images).get_array())


def epochs_of(raw):
    return mne.make_fixed_length_epochs(raw, 30, verbose="error")


def table_of(raw, **columns):
    return pd.DataFrame({**columns, "Fpz-Cz": raw.get_data()[0] * 1e6})


def scored_epochs(raw):
    events, ids = mne.events_from_annotations(raw, verbose="error")
    return mne.Epochs(raw, events, ids, 0, 29.99, None, preload=True, verbose="error")


RECORDINGS = {
    "file": lambda raw: raw.filenames[0],
    "Raw": lambda raw: raw,
    "Epochs": epochs_of,
    "flat array": lambda raw: (raw.get_data()[0] * 1e6, 100),
    "array of epochs": lambda raw: (raw.get_data().reshape(N, 3000), 100),
    "DataFrame": lambda raw: table_of(raw, time=raw.times, stage=np.repeat(STAGES, 3000)),
}


@pytest.mark.parametrize("form", RECORDINGS)
def test_one_night_gets_the_same_stages_from_every_call(
    form, raw, stager, wanted, adapted, spectrogram, store, tmp_path
):
    night, read = RECORDINGS[form](raw), wanted.recording

    def same(found, expected):
        np.testing.assert_allclose(found, expected, atol=2e-3)

    same(stager.predict(night).probabilities, wanted.probabilities)
    same(stager.adapt(night).predict(night).logits, adapted.logits)
    same(predict(stager, stager.inputs(night)[0]), wanted.logits)
    same(stager.read(night).data, read.data)
    same(sj.read_recording(night).data, read.data)
    same(sj.data.Preprocess().apply(night)[0], store.x)
    same(sj.Store.from_arrays(night).x, store.x)
    same(sj.prepare(night, tmp_path / "store", progress=False).x, store.x)
    assert len(sj.io.recordings.list_channels(night)) == 1
    same(spectrogram_of(wanted, night), spectrogram)
    assert "Spectrogram of" in sj.report.night_report(wanted, name="a", recording=night)
    assert sj.io.scoring.align(STAGES, night).tolist() == STAGES
    sj.stage(night, tmp_path, model=stager, **QUIET)
    assert pd.read_csv(tmp_path / "night.csv")["stage"].tolist() == wanted.hypnogram.labels


def test_a_table_of_samples_may_hold_their_stages(raw):
    assert sj.Store.from_arrays(RECORDINGS["DataFrame"](raw), "stage").y.tolist() == STAGES


def test_a_bare_array_takes_its_rate_as_an_argument(raw, stager, wanted, store, tmp_path):
    x = raw.get_data().reshape(N, 3000)
    assert stager.predict(x, 100).hypnogram.labels == wanted.hypnogram.labels
    assert sj.data.Preprocess().apply(x, sfreq=100)[0].shape == store.x.shape
    assert sj.prepare(x, tmp_path / "store", sfreq=100).n_epochs == N
    study = sj.stage(x, tmp_path, sfreq=100, model=stager, **QUIET)
    assert study.nights[0]["counts"] == wanted.hypnogram.counts()


def test_a_store_of_arrays_is_scored_as_its_night_is_staged(raw, adapted):
    scores = sj.evaluate("default", sj.Store.from_arrays(raw))
    staged = adapted.agreement()
    assert (scores["confusion"], scores["unlike_staging"]) == (staged["confusion"], [])


SCORINGS = {
    "integers": lambda raw: np.array(STAGES),
    "names": lambda raw: NAMES,
    "Series": lambda raw: pd.Series(NAMES, pd.date_range(START, periods=N, freq="30s")),
    "DataFrame": lambda raw: pd.DataFrame({"onset": 30 * np.arange(N), "stage": STAGES}),
    "Hypnogram": lambda raw: sj.Hypnogram(stages=STAGES),
    "Annotations": lambda raw: raw.annotations,
    "Raw": lambda raw: raw,
    "Epochs": scored_epochs,
    "file": lambda raw: raw.filenames[0],
}


@pytest.mark.parametrize("form", SCORINGS)
def test_one_scoring_is_the_same_in_every_call(form, raw, file, stager, tmp_path):
    scoring = SCORINGS[form](raw)
    assert sj.read_scoring(scoring).labels == NAMES
    result = stager.predict(file, scoring=scoring)
    assert result.scoring.labels == NAMES
    study = sj.stage(file, tmp_path, model=stager, scoring=scoring, **QUIET)
    assert study.agreement()["confusion"] == result.agreement()["confusion"]


def test_stages_keep_their_time_beside_a_cropped_raw_or_dropped_epochs(raw, stager):
    for start in (raw.info["meas_date"], 0, None):
        cropped = raw.copy().set_meas_date(start).crop(60)
        for scoring in (cropped, cropped.annotations):
            assert sj.io.scoring.align(scoring, cropped).tolist() == STAGES[2:]
    epochs = scored_epochs(raw).drop([0, 5, 11], verbose="error")
    kept = np.delete(STAGES, [0, 5, 11])
    for scoring in (kept, epochs.events[:, 2], epochs):
        found = sj.io.scoring.align(scoring, epochs)
        assert found.tolist() == [-1, *STAGES[1:5], -1, *STAGES[6:11], -1]
    late = pd.Series(
        ["N2", "REM"], pd.to_datetime(["2021-03-04 23:01", "2021-03-04 23:05:30"], format="ISO8601")
    )
    assert sj.io.scoring.align(late, raw).tolist() == [-1, -1, 2, *[-1] * 8, 4]


def test_a_study_of_nights_in_memory_resumes_until_one_changes(raw, stager, tmp_path):
    x = raw.get_data()[0]

    def study(second, scoring=NAMES):
        how = {"sfreq": 100, "scoring": [STAGES, scoring], "model": stager}
        return sj.stage([x, second], tmp_path, **how, **QUIET)

    assert [study(-x).n_skipped, study(-x).n_skipped, study(2 * x).n_skipped] == [0, 2, 1]
    last = study(2 * x, None)
    table = last.to_dataframe()
    assert (last.n_skipped, table["file"].tolist()) == (1, ["night-1.csv", "night-2.csv"])
    assert table["kappa"].isna().tolist() == [False, True]
    assert "night-2" in last._repr_html_()


def test_one_model_is_the_same_in_every_call(stager, store, file, wanted, tmp_path):
    stager.save(tmp_path / "model")
    run = sj.Run(config={"folds": None}, outcomes={}, final=stager.model)
    digest, logits = stager.model.digest(), predict(stager.model, store)
    for i, model in enumerate(["default", tmp_path / "model", stager.model, stager, run]):
        loaded = [sj.pretrained.load_model(model), TrainedModel.load(model), sj.Stager(model).model]
        loaded += [*Ensemble([model, model]).members, *initial_models(model).values()]
        assert {each.digest() for each in loaded} == {digest}
        np.testing.assert_array_equal(predict(model, store.path), logits)
        np.testing.assert_array_equal(*predict_nights(model, str(store.path)), logits)
        assert (
            len(embed(model, store.path)) == sj.evaluate(model, store.path, "none")["n_epochs"] == N
        )
        study = sj.stage(file, tmp_path / str(i), model=model, **QUIET)
        assert study.nights[0]["counts"] == wanted.hypnogram.counts()
    assert list(sj.personalize(stager, store.path)) == list(store.subjects)
    assert sj.adapt(stager, store.path, out=tmp_path / "run").metrics["n_epochs"] == N


def test_an_adapted_stager_stands_for_its_adapted_model(stager):
    other = dataclasses.replace(stager.model, temperature=2.0)
    assert sj.pretrained.load_model(dataclasses.replace(stager, model=other)) is other
    split = dataclasses.replace(stager, channel_models={"C3": other, "C4": other})
    assert sj.Stager.load(split) is split
    with pytest.raises(sj.InputError, match="a model for each of C3, C4"):
        sj.pretrained.load_model(split)


@pytest.mark.parametrize("name", ["m.onnx", "m.PT", "m.tflite", "m.h5", "m.pb", "m.safetensors"])
def test_an_export_is_not_named_as_another_format(stager, name, tmp_path):
    for export in (stager.export, lambda path: export_model("default", path)):
        with pytest.raises(sj.InputError, match=r"does not write.*m\.jax"):
            export(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_merged_stages_sum_the_probabilities_and_merge_the_scoring(file, stager, wanted, tmp_path):
    study = sj.stage(file.parent, tmp_path, model=stager, classes=3, **QUIET)
    nrem = pd.read_csv(tmp_path / "night.csv")["p_NREM"]
    np.testing.assert_allclose(nrem, wanted.probabilities[:, 1:4].sum(1), atol=1e-3)
    assert np.sum(study.agreement()["confusion"], 1).tolist() == [3, 7, 2]
    with pytest.raises(sj.InputError, match="another --classes"):
        sj.stage(file.parent, tmp_path, model=stager, **QUIET)
    coarse = ["W", "Sleep"] * 6
    assert stager.predict(file, scoring=coarse, classes=2).scoring.labels == coarse
    with pytest.raises(sj.InputError, match="Give classes=2"):
        stager.predict(file, scoring=coarse)


def test_a_model_of_merged_stages_is_compared_with_an_ordinary_scoring(file, stager, tmp_path):
    spec = dataclasses.replace(stager.model.spec, class_names=("W", "Sleep"))
    model = TrainedModel.fresh(sj.networks.Architecture.named("features", spec, "small", TINY))
    for i, (source, scoring) in enumerate([(file, file), (file.parent, ()), (file, STAGES)]):
        study = sj.stage(source, tmp_path / str(i), model=model, scoring=scoring, **QUIET)
        assert np.sum(study.agreement()["confusion"], 1).tolist() == [3, 9]


def test_numbers_that_may_be_merged_already_are_refused(file, stager, tmp_path):
    for call in (stager.predict, lambda *given, **named: sj.stage(*given, tmp_path, **named)):
        with pytest.raises(sj.InputError, match="could be the five stages, or the classes"):
            call(file, scoring=[0, 1, 2] * 4, classes=3)


def test_a_file_of_merged_stages_is_read_once_the_classes_are_given(file, stager, tmp_path):
    (path := tmp_path / "watch.txt").write_text("\n".join(["Wake", "Light", "Deep", "REM"] * 3))
    result = stager.predict(file, scoring=path, classes=3)
    assert result.scoring.labels == ["W", "NREM", "NREM", "REM"] * 3
    with pytest.raises(sj.InputError, match="give --classes"):
        sj.read_scoring(path)


def test_a_folders_own_scoring_may_hold_merged_stages(file, stager, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "ann.edf").write_bytes(file.read_bytes())
    (tmp_path / "in" / "ann.txt").write_text("\n".join("3102" * 3))
    codes = "0=Deep,1=Light,2=REM,3=W"
    options = {"classes": 4, "codes": codes, "adapt": "none", "pages": False, "progress": False}
    study = sj.stage(tmp_path / "in", tmp_path / "out", model=stager, **options)
    night = stager.predict(file, scoring=["W", "Light", "Deep", "REM"] * 3, classes=4)
    assert study.rows()[0]["kappa"] == pytest.approx(night.agreement()["kappa"])


def test_the_hypnogram_command_merges_stages(file, capsys):
    hypnogram(file, classes=4, json=True)
    counts = json.loads(capsys.readouterr().out)["counts"]
    assert counts == {"W": 3, "Light": 5, "Deep": 2, "REM": 2, "unscored": 0}
    hypnogram(file, classes=3)
    assert "NREM 7" in capsys.readouterr().out
