"""Stores made of arrays, against the store that ``prepare`` makes of the same nights' files."""

import mne
import numpy as np
import pandas as pd
import pytest

import sleepjax as sj
from sleepjax.data.simulate import simulate_night
from tests.nights import pages, write_edf

N, NAMES = 10, np.array(["W", "N1", "N2", "N3", "REM"])
Y = np.arange(2 * N) % 5
IDS = np.repeat(["a", "b"], N)
FEATURES = np.random.default_rng(0).normal(size=(2 * N, 3)).astype(np.float32)
from_arrays = sj.Store.from_arrays


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Two people's files, and their store."""
    folder = tmp_path_factory.mktemp("arrays")
    for seed, name in enumerate("ab"):
        eeg = simulate_night(seed, n_epochs=N)[0].data[:, 0].astype(float)
        write_edf(
            folder / "edf" / f"{name}.edf", {"EEG": eeg}, sfreq=100, stages=pages("W123R" * 2)
        )
    return sorted((folder / "edf").iterdir()), sj.prepare(folder / "edf", folder / "store")


@pytest.fixture(scope="module")
def x(cohort):
    return np.concatenate([sj.read_recording(f).data.reshape(N, 3000) for f in cohort[0]])


def epochs_of(x, **options):
    info = mne.create_info(["EEG"], 100, "eeg")
    return mne.EpochsArray(x[:, None] * np.float64(1e-6), info, verbose="error", **options)


@pytest.mark.parametrize(
    "held",
    [
        lambda x: x,
        lambda x: x[:, None],
        lambda x: x[..., None],
        lambda x: x * 1e-6,
        lambda x: np.pad(x, ((0, 0), (0, 1))),
        lambda x: x.ravel(),
        lambda x: (x, 100),
        lambda x: list(x),
        lambda x: list(x[:, None]),
        lambda x: [x[:N], x[N:]],
        lambda x: [x[:N].ravel(), x[N:].ravel()],
        lambda x: pd.DataFrame(x),
        epochs_of,
    ],
)
def test_every_way_of_holding_epochs_gives_the_store_of_their_files(cohort, x, held):
    store, wanted = from_arrays(held(x), Y, subjects=IDS, sfreq=100), cohort[1]
    np.testing.assert_allclose(store.x, wanted.x, atol=1e-4)
    assert (store.spec, store.preprocessing) == (wanted.spec, wanted.preprocessing)
    assert store.y.tolist() == wanted.y.tolist()
    assert [(n.subject, n.start, n.stop) for n in store.nights] == [("a", 0, N), ("b", N, 2 * N)]


@pytest.mark.parametrize("size", [0.3, 1.0])
def test_standardised_epochs_are_neither_rejected_nor_taken_for_millivolts(size):
    x = np.random.default_rng(0).normal(0, size, (N, 3000)).astype(np.float32)
    np.testing.assert_array_equal(from_arrays(x, sfreq=100, preprocess="none").x[..., 0], x)


def test_a_list_may_hold_files_and_hypnograms_and_a_subject_for_each_night(cohort):
    files, wanted = cohort
    store = from_arrays(files, [sj.read_scoring(f) for f in files], subjects=[7, 7.0])
    assert store.digest == wanted.digest
    assert [(n.name, n.subject) for n in store.nights] == [("7-1", "7"), ("7-2", "7")]


def test_interleaved_and_shuffled_rows_can_be_traced_back(cohort, x):
    order = np.random.default_rng(0).permutation(2 * N)
    store = from_arrays(x[order], Y[order], subjects=IDS[order], epoch_index=order % N, sfreq=100)
    np.testing.assert_array_equal(store.x, cohort[1].x[order[store.input_rows]])
    turns = from_arrays(FEATURES, subjects=[1, 0] * N)
    assert turns.input_rows.tolist() == [*range(0, 2 * N, 2), *range(1, 2 * N, 2)]
    np.testing.assert_array_equal(turns.x, FEATURES[turns.input_rows])
    assert turns.y is None


def test_mne_epochs_bring_their_stages_and_their_gaps(x):
    events = np.c_[np.arange(N) * 3000, np.zeros(N, int), Y[:N] + 1]
    ids = {f"Sleep stage {name}": i for i, name in enumerate(["W", 1, 2, "3/4", "R"], 1)}
    epochs = epochs_of(x[:N], events=events, event_id=ids).drop([4], verbose="error")
    for y in (None, epochs.events[:, 2]):
        store = from_arrays(epochs, y)
        assert store.y.tolist() == np.delete(Y[:N], 4).tolist()
        assert store.epoch_index.tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9]


def test_a_table_of_features_names_its_other_columns():
    table = pd.DataFrame(FEATURES, columns=["p", "q", "r"])
    table = table.assign(stage=pd.Categorical(NAMES[Y]), subject=IDS, night=[1, 2] * N)
    store = from_arrays(table, table["stage"], subjects="subject", nights="night")
    assert store.spec.feature_names == ("p", "q", "r")
    assert [night.name for night in store.nights] == ["a-1", "a-2", "b-1", "b-2"]
    assert store.y.tolist() == Y[store.input_rows].tolist()
    with pytest.raises(sj.InputError, match=r"column\(s\) stage, night of x would be taken"):
        from_arrays(table.assign(stage=Y), Y, subjects="subject")


@pytest.mark.parametrize(
    ("y", "options", "stages", "classes"),
    [
        (["Wake", "n2", "R", "?"], {}, [0, 2, 4, -1], "W N1 N2 N3 REM"),
        ([0.0, np.nan, 4.0, -1], {}, [0, -1, 4, -1], "W N1 N2 N3 REM"),
        ([0, 3, 4, 5], {"codes": "nsrr"}, [0, 3, 3, 4], "W N1 N2 N3 REM"),
        (["wake", "Light", "deep sleep", None], {}, [0, 1, 2, -1], "W Light Deep REM"),
        (["W", "NREM", "REM", "W"], {}, [0, 1, 2, 0], "W NREM REM"),
        ([0, 1, 2, 1], {"class_names": ["Wake", "NREM", "R"]}, [0, 1, 2, 1], "W NREM REM"),
        ([1, 2, 2, 1], {"codes": "1=W,2=Sleep"}, [0, 1, 1, 0], "W Sleep"),
        (["W", "N1", "N3", "REM"], {"class_names": 2}, [0, 1, 1, 1], "W Sleep"),
        (["b", "a", "a", "b"], {"class_names": ["a", "b"]}, [1, 0, 0, 1], "a b"),
    ],
)
def test_labels_are_numbers_or_names_of_stages_or_merged_stages(y, options, stages, classes):
    store = from_arrays(FEATURES[:4], y, **options)
    assert (store.y.tolist(), " ".join(store.spec.class_names)) == (stages, classes)


@pytest.mark.parametrize(
    ("given", "options", "cause"),
    [
        ((FEATURES, Y + 1), {}, "holds 1, 2, 3, 4, 5, but without codes"),
        ((FEATURES, Y[1:]), {}, "20 epochs, but y has 19"),
        ((FEATURES, np.eye(5)[Y]), {}, "argmax"),
        ((FEATURES[:2], ["N1", "NREM"]), {}, "some include others"),
        ((FEATURES, Y), {"subjects": ["a", "b"]}, "20 epochs, but subjects has 2"),
        ((FEATURES, Y), {"subjects": [np.nan] * 20}, "subjects has no value"),
        ((FEATURES, Y), {"epoch_index": Y}, "a number twice"),
        (([FEATURES, FEATURES], [Y, Y[1:]]), {}, "Night 1 of x has 20 epochs, but y has 19"),
        (([FEATURES, FEATURES[:, :2]],), {}, "same channels or features"),
        ((FEATURES * np.nan,), {}, "Every epoch"),
        ((np.ones((20, 3000)), Y), {}, "need sfreq"),
        ((np.ones((40_000, 19)),), {"sfreq": 100}, "feature vectors, leave out sfreq"),
        (((FEATURES, Y),), {}, "two arguments"),
        ((FEATURES, Y > 0), {}, "True and False"),
        ((np.ones((20, 2000)), Y), {"sfreq": 100}, "rows last 20 s"),
        ((np.ones((20, 1, 3000)), Y), {"sfreq": 128}, "last 23.4375 s"),
        (([np.ones((2, 3000))] * 5,), {"sfreq": 100}, "epochs of 2 channels or nights"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(given, options, cause):
    with pytest.raises(sj.InputError, match=cause):
        from_arrays(*given, **options)


def test_doubtful_numbers_and_missing_values_are_told():
    with pytest.warns(sj.SleepjaxWarning, match="leaves no REM"):
        from_arrays(np.tile(FEATURES, (30, 1)), np.repeat(Y % 3, 30))
    with pytest.warns(sj.SleepjaxWarning, match="1 of 20 epochs of x hold NaN"):
        store = from_arrays(np.where(np.arange(2 * N)[:, None] == 3, np.nan, FEATURES), Y)
    assert np.flatnonzero(~store.has_signal(store.rows)).tolist() == [3]


def test_the_digest_follows_the_data_in_memory_and_on_disk(tmp_path):
    held, out = from_arrays(FEATURES, Y, subjects=IDS), tmp_path / "store"
    for _ in range(2):
        assert from_arrays(FEATURES, Y, subjects=IDS, out=out).fingerprint() == held.fingerprint()
    for x, y, ids in ((FEATURES + 1, Y, IDS), (FEATURES, Y[::-1], IDS), (FEATURES, Y, IDS[::-1])):
        assert from_arrays(x, y, subjects=ids).fingerprint() != held.fingerprint()
        with pytest.raises(sj.InputError, match="store of other data"):
            from_arrays(x, y, subjects=ids, out=out)
    np.testing.assert_array_equal(sj.Store.open(out).x, FEATURES)
    assert not list(out.glob(".*"))
    assert from_arrays(FEATURES[:5], out=out, overwrite=True).n_epochs == 5


@pytest.mark.parametrize("given", [FEATURES, (FEATURES, Y), pd.DataFrame(FEATURES)])
def test_arrays_in_place_of_a_store_are_pointed_to_from_arrays(given):
    for call in (sj.train, lambda store: sj.evaluate("default", store)):
        with pytest.raises(sj.InputError, match=r"Store\.from_arrays"):
            call(given)


def test_a_store_shows_a_row_for_each_night():
    store = from_arrays(FEATURES, np.where(Y == 1, -1, Y), subjects=np.repeat(["<b>", "c"], N))
    counts = {"W": 2, "N1": 0, "N2": 2, "N3": 2, "REM": 2, "unscored": 2, "rejected": 0}
    row = {"night": "c", "subject": "c", "n_epochs": N, **counts}
    assert store.to_dataframe().iloc[1].to_dict() == row
    assert "&lt;b&gt;" in store._repr_html_()
    assert "<b>" not in store._repr_html_()


def test_rows_that_are_out_of_order_are_warned_of_unless_their_places_are_given():
    rng = np.random.default_rng(0)
    y = np.repeat(np.arange(40) % 5, 10)
    x, shuffled = rng.normal(size=(400, 3)), rng.permutation(400)
    for rows, message in ((shuffled, "seem shuffled"), (np.argsort(y), "sorted by class")):
        with pytest.warns(sj.SleepjaxWarning, match=message):
            sj.Store.from_arrays(x[rows], y[rows])
        assert sj.Store.from_arrays(x[rows], y[rows], epoch_index=rows).y.tolist() == y.tolist()
