"""The scikit-learn classifier. Tests share a few tiny networks, so that little is compiled."""

import pickle
import re
import runpy
import sys

import jax
import mne
import numpy as np
import pandas as pd
import pytest
import sklearn
from mne.decoding import Scaler
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline

import sleepjax as sj
from sleepjax.data.simulate import simulate_night
from sleepjax.stager.estimator import classifier as module
from sleepjax.stager.estimator.labels import Labels
from sleepjax.stager.estimator.rows import Rows
from tests.support import QUIET, ROOT, TINY, assert_same_model, nights

CONFIG = {"network": TINY, "method": {"schedule": {"steps": 60, "learning_rate": 0.03}}}
NAMES = np.array(["W", "N1", "N2", "N3", "REM", "?"])


def vectors(**options):
    each = list(nights(**options))
    x = pd.DataFrame(np.concatenate([night.x for night in each]), columns=list("abc"))
    people = np.concatenate([[night.subject] * len(night.y) for night in each])
    return x, np.concatenate([night.y for night in each]), people


X, Y, PEOPLE = vectors()


def tiny(**options):
    return sj.SleepClassifier(**{"config": CONFIG, **options})


@pytest.fixture(scope="module")
def fitted():
    return tiny().fit(X, Y, PEOPLE)


@pytest.fixture(scope="module")
def waveforms():
    """Five people's simulated epochs in µV, with shape (n_epochs, 1, 3000)."""
    x = np.concatenate([simulate_night(n_epochs=10, seed=i)[0].data[:, 0] for i in range(5)])
    return x.reshape(50, 1, 3000), np.arange(50) // 2 % 5, np.arange(50) // 10


def test_it_trains_and_predicts_as_train_does(fitted):
    store = sj.Store.from_arrays(X, Y, subjects=PEOPLE)
    model = sj.train(store, method="erm", config=CONFIG, runtime=QUIET).model
    assert_same_model(fitted.model_, model)
    expected = jax.nn.softmax(sj.inference.predict(model, store) / model.temperature)
    np.testing.assert_allclose(fitted.predict_proba(X, PEOPLE), expected, atol=1e-6)
    assert fitted.classes_.tolist() == [0, 1, 2, 3, 4]
    assert fitted.score(X, Y, groups=PEOPLE) == np.mean((expected.argmax(1) == Y)[Y >= 0]) > 0.9


def test_rows_come_back_in_their_own_order(fitted):
    order = np.random.default_rng(0).permutation(len(X))
    found = fitted.predict_proba(X.iloc[order], PEOPLE[order], epoch_index=order)
    np.testing.assert_allclose(found, fitted.predict_proba(X, PEOPLE)[order], atol=1e-6)


def test_names_are_sorted_with_their_columns_and_survive_pickling(fitted):
    named = pickle.loads(pickle.dumps(clone(fitted).fit(X, NAMES[Y], PEOPLE)))
    assert named.classes_.tolist() == ["N1", "N2", "N3", "REM", "W"]
    np.testing.assert_allclose(named.predict_proba(X), fitted.predict_proba(X)[:, [1, 2, 3, 4, 0]])
    assert (named.predict(X.to_numpy()) == NAMES[fitted.predict(X)]).all()


def test_cross_validation_without_groups_learns_and_compiles_nothing_new(fitted, caplog):
    fitted.predict(X)
    with jax.log_compiles():
        scores = cross_val_score(tiny(), X, Y, groups=PEOPLE, cv=GroupKFold(2))
    assert scores.min() > 0.85 and "Compiling" not in caplog.text


def test_groups_arrive_by_routing_and_by_a_column(monkeypatch):
    seen, store = [], Rows.store

    def noting(rows, **options):
        seen.append(sorted(set(rows.known["groups"])))
        return store(rows, **options)

    monkeypatch.setattr(Rows, "store", noting)
    with sklearn.config_context(enable_metadata_routing=True):
        cross_val_score(tiny(steps=1), X, Y, params={"groups": PEOPLE}, cv=GroupKFold(2))
    told = tiny(steps=1, subject_column="who")
    cross_val_predict(told, X.assign(who=PEOPLE), Y, groups=PEOPLE, cv=GroupKFold(2))
    assert len(seen) == 8 and seen[:4] == seen[4:]
    assert sorted(seen[0] + seen[1]) == sorted(set(PEOPLE))


@pytest.mark.parametrize(
    ("count", "groups", "sizes", "people"),
    [(2880, None, [2880], 1), (3000, None, [1000] * 3, 3), (3100, 3000, [1000] * 3 + [100], 2)],
)
def test_more_than_a_day_of_rows_is_several_nights(count, groups, sizes, people):
    x = np.random.default_rng(0).normal(size=(count, 2))
    store = Rows.of(x, {"groups": groups and np.arange(count) // groups}, {}).store(sfreq=None)
    assert [night.stop - night.start for night in store.nights] == sizes
    assert len(store.subjects) == people


@pytest.mark.parametrize(
    ("y", "codes", "names", "encoded"),
    [
        ([4, 0, -1, 2], None, "W N1 N2 N3 REM", [4, 0, -1, 2]),
        ([4.0, 0.0, np.nan], None, "W N1 N2 N3 REM", [4, 0, -1]),
        ([2, 0, 1], None, "0 1 2", [2, 0, 1]),
        ([2, 0, 1], {0: "REM", 1: "NREM", 2: "W"}, "W NREM REM", [0, 2, 1]),
        ([5, 1, 3], None, "1 3 5", [2, 0, 1]),
        ([1, -1], None, "-1 1", [1, 0]),
        (["sleep", "wake", None], None, "W Sleep", [1, 0, -1]),
        (["N3", "N4", "W"], None, "N3 N4 W", [0, 1, 2]),
        (["a", "b", "?"], None, "a b", [0, 1, -1]),
        (["W", "R", "Movement time"], None, "W N1 N2 N3 REM", [0, 4, -1]),
        ([True, False], None, "False True", [1, 0]),
    ],
)
def test_what_labels_mean(y, codes, names, encoded):
    labels = Labels.of(np.array(y), codes)
    assert " ".join(labels.names) == names and labels.encode(np.array(y)).tolist() == encoded


def test_epochs_and_scaled_arrays_give_what_arrays_give(waveforms):
    x, y, people = waveforms
    options = {"network": "features", "steps": 5}
    how = {"groups": people, "cv": GroupKFold(2), "method": "predict_proba"}
    plain = cross_val_predict(tiny(sfreq=100, **options), x[:, 0], y, **how)
    events = np.c_[3000 * np.arange(50), 0 * y, y + 1]
    ids = {f"Sleep stage {name}": i + 1 for i, name in enumerate("W123R")}
    info = mne.create_info(["C4-M1"], 100, "eeg")
    epochs = mne.EpochsArray(x * 1e-6, info, events, event_id=ids, verbose="error")
    scaled = make_pipeline(Scaler(scalings="mean"), tiny(sfreq=100, **options))
    for estimator, given in (tiny(**options), epochs), (scaled, x * 1e-6):
        np.testing.assert_allclose(cross_val_predict(estimator, given, y, **how), plain, atol=0.01)
    stager = tiny(**options).fit(epochs, y + 1).to_stager()
    assert stager.model.spec.class_names == tuple(NAMES[:5])


def test_the_guides_examples_run(waveforms, tmp_path, monkeypatch):
    def quickly(parameters, store):
        config = {**(parameters["config"] or {}), **({} if parameters["init"] else CONFIG)}
        return train_options({**parameters, "config": config, "steps": 2}, store)

    train_options = module.train_options
    monkeypatch.setattr(module, "train_options", quickly)
    monkeypatch.chdir(tmp_path)
    x, y, subjects = waveforms
    names = {"X": x, "y": y, "subjects": subjects, "features": X[:50].set_axis(subjects)}
    text = (ROOT / "docs" / "scikit-learn.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)), names)
    assert np.isfinite([*names["scores"], names["search"].best_score_]).all()
    staged = sj.Stager.load("model").predict(x[:10].ravel(), sfreq=100)
    assert (staged.hypnogram.stages == names["classifier"].predict(x[:10])).all()
    own = names["tuned"].to_stager()
    assert own.model.provenance["init"] == sj.Stager.load("default").model.digest()
    np.testing.assert_allclose(names["probabilities"].sum(1), np.ones(50))


LONG = vectors(people=2, epochs=1500)


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({}, np.random.default_rng(0).permutation(3000), "seem shuffled"),
        ({}, np.argsort(LONG[1], kind="stable"), "sorted by class"),
        ({"method": "msms", "config": None}, np.arange(3000), "compares people"),
    ],
)
def test_doubtful_training_rows_get_a_warning(options, rows, message):
    with pytest.raises(sj.SleepjaxWarning, match=message):
        tiny(**options).fit(LONG[0].iloc[rows], LONG[1][rows])


def test_other_doubts_get_a_warning(fitted):
    x, y, _ = LONG
    with pytest.raises(sj.SleepjaxWarning, match="Do not trust"):
        fitted.predict(x.sample(frac=1, random_state=0))
    with pytest.raises(sj.SleepjaxWarning, match="where the nights begin"):
        pickle.loads(pickle.dumps(fitted)).set_params(adapt="bn").predict(x)
    with pytest.raises(sj.SleepjaxWarning, match="if the labels meant other stages"):
        sj.SleepClassifier(init=fitted.to_stager()).fit(x, (y + 1) % 5)
    with pytest.raises(sj.SleepjaxWarning, match="give sfreq=20"):
        tiny().fit(np.random.default_rng(0).normal(size=(len(Y), 600)), Y)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, Y[1:], "one label for each epoch"),
        ({}, Y + 0.5, "continuous"),
        ({"init": "default"}, Y % 3, "say what they mean"),
        ({"codes": "nsrr"}, Y, "3 and 4 in y are all N3"),
        ({"method": "dann"}, Y, "second cohort"),
        ({"method": "bn"}, Y, "Give it as adapt"),
        ({"adapt": "bnn"}, Y, "Did you mean 'bn'"),
        ({"config": {"folds": 2}}, Y, "config sets folds"),
        ({"subject_column": "who"}, Y, "named 'who'"),
    ],
)
def test_a_mistake_is_refused_before_training(options, y, message):
    with pytest.raises(sj.InputError, match=message):
        tiny(**options).fit(X, y)


def test_other_columns_and_a_stager_of_unknown_classes_are_refused(fitted):
    with pytest.raises(sj.InputError, match="same order"):
        fitted.predict(X[list("bac")])
    with pytest.raises(sj.InputError, match="Name them as subject_column"):
        tiny().fit(X.assign(subject=1), Y)
    with pytest.raises(sj.InputError, match="not known to be sleep stages"):
        tiny(steps=1).fit(X[Y >= 0], Y[Y >= 0] + 1).to_stager()


def test_without_scikit_learn_only_making_one_fails(monkeypatch):
    for name in [name for name in sys.modules if name.split(".")[0] == "sklearn"]:
        monkeypatch.setitem(sys.modules, name, None)
    kind = runpy.run_path(module.__file__)["SleepClassifier"]
    with pytest.raises(sj.InputError, match=r"SleepClassifier needs sklearn.*\[analysis\]"):
        kind(sfreq=100)


def test_a_five_stage_model_is_tuned_to_merged_labels(fitted):
    x, y, people = vectors(seed=1, prefix="t")
    x, labels, people = x[y >= 0], np.where(y[y >= 0] > 0, "sleep", "wake"), people[y >= 0]
    tuned = sj.SleepClassifier(init=fitted.model_, steps=100, adapt="none").fit(x, labels, people)
    assert tuned.score(x, labels, groups=people) > 0.9
    with pytest.raises(sj.InputError, match="init has only W, Sleep"):
        sj.SleepClassifier(init=tuned.model_).fit(X, Y)
