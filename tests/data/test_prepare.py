"""From files to a store."""

import contextlib
import csv
import json
import shutil
import sys
import tracemalloc
import warnings
from collections import defaultdict

import edfio
import numpy as np
import pytest

from sleepjax.core import Flag, InputError, SleepjaxWarning
from sleepjax.core.config import to_dict
from sleepjax.data.night import prepare_night
from sleepjax.data.prepare import prepare
from sleepjax.data.store import Store
from tests.nights import noise, pages, write_dreem, write_edf, write_text


def raw_store(folder, **options):
    return prepare(folder / "in", folder / "out", preprocess="none", **options)


def cohort(folder, n, seconds=120):
    for i in range(n):
        write_edf(folder / f"in/P{i}.edf", {"C4-M1": noise(seconds, seed=i)})
        write_text(folder / f"in/P{i}.txt", "W\nN1\nN2\nR\n" * (seconds // 120))


def test_sleep_edf_20_has_its_42308_epochs(shared, tmp_path):
    nights = defaultdict(list)
    with (shared / "formats/sleep-edf/sleep-edf-20-annotations.csv").open() as file:
        for name, onset, duration, text in list(csv.reader(file))[1:]:
            nights[name].append(edfio.EdfAnnotation(float(onset), float(duration), text))
    for name, notes in nights.items():
        x = noise(notes[-1].onset + notes[-1].duration, 1)
        write_edf(tmp_path / f"in/{name}E0-PSG.edf", {"EEG Fpz-Cz": x}, sfreq=1, record_s=30)
        write_edf(tmp_path / f"in/{name}EC-Hypnogram.edf", {}, stages=notes)
    store = raw_store(tmp_path)
    assert (len(store.subjects), len(store.nights), store.nights[0].stop) == (20, 39, 841)
    assert np.bincount(store.y[store.y >= 0]).tolist() == [8285, 2804, 17799, 5703, 7717]


def test_real_nights_and_real_features(shared, tmp_path):
    data = shared / "data"
    with pytest.raises(InputError, match="ucddb \\(REM is 1\\)"):
        prepare(data / "ucddb/nights", tmp_path / "a")
    store = prepare(data / "ucddb/nights", tmp_path / "a", codes="ucddb", sfreq=20)
    assert [n.stop - n.start for n in store.nights] == [822, 787]
    assert np.count_nonzero(store.flags == Flag.FLAT) == 65
    store = prepare(data / "sleep-edf-features/telemetry", tmp_path / "b")
    assert (len(store.subjects), len(store.nights), store.preprocessing) == (14, 25, {})
    assert np.bincount(store.y[store.y >= 0]).tolist() == [2043, 2055, 11394, 3553, 4724]


def test_epochs_and_labels_stay_together_in_time(tmp_path):
    x = noise(165)
    write_edf(tmp_path / "in/a.edf", {"C4-M1": x})
    write_edf(tmp_path / "in/a-hypnogram.edf", {}, stages=pages("W?4R", first_s=45))
    store = raw_store(tmp_path)
    assert store.y.tolist() == [-1, 0, -1, 3, 4]
    np.testing.assert_allclose(store.x.ravel(), x[150:], atol=0.01)


def test_a_20_s_page_is_the_middle_of_its_epoch(tmp_path):
    x = noise(130)
    write_edf(tmp_path / "in/01-02-0001 PSG.edf", {"EEG C4-CLE": x})
    write_edf(tmp_path / "in/01-02-0001 Base.edf", {}, stages=pages("W1234R", 20, first_s=7))
    store = raw_store(tmp_path)
    assert store.y.tolist() == [0, 1, 2, 3, 3, 4]
    np.testing.assert_allclose(store.x[:, 50:250].ravel(), x[70:1270], atol=0.01)


def test_isruc_has_its_own_codes_and_two_scorers(tmp_path):
    write_edf(tmp_path / "in/1/1.rec")
    write_text(tmp_path / "in/1/1_1.txt", "0\n1\n5\n3\n\n")
    write_text(tmp_path / "in/1/1_2.txt", "0\n2\n5\n3\n")
    store = raw_store(tmp_path, drop_last=1)
    assert store.y.tolist() == [0, 1, 4]
    assert store.annotations["soft"][1].tolist() == [0, 0.5, 0.5, 0, 0]


def test_dods_scorers_are_moved_onto_the_night_and_give_a_soft_consensus(tmp_path):
    stages = np.random.default_rng(0).integers(0, 5, 20).tolist()
    write_dreem(tmp_path / "in/dodh/ab.h5", noise(600), hypnogram=stages)
    lists = [stages, [-1, 0, 0, *stages], [-1, (stages[1] + 1) % 5, *stages[2:], 0]]
    for i, values in enumerate(lists):
        write_text(tmp_path / f"in/scorers/dodh/scorer_{i}/ab.json", json.dumps(values))
    with pytest.warns(SleepjaxWarning, match="epochs and .* has 20"):
        store = raw_store(tmp_path)
    assert store.y.tolist() == stages
    shares = store.annotations["soft"][np.arange(20), stages]
    np.testing.assert_allclose(shares, [1, 2 / 3, *[1] * 18], atol=1e-6)


def test_bids_stages_are_found_among_a_nights_events(tmp_path):
    stem = tmp_path / "in/sub-1/eeg"
    write_edf(stem / "sub-1_task-sleep_eeg.edf")
    write_text(stem / "sub-1_task-sleep_events.tsv", "onset\tduration\ttrial_type\n0\t0\tStart\n")
    with pytest.warns(SleepjaxWarning, match="Taken as unscored"):
        assert not raw_store(tmp_path).is_labelled
    rows = "".join(f"{30 * i}\t0\t{code}\n" for i, code in enumerate([1, 2, 2, 1]))
    write_text(
        stem / "sub-1_task-sleep_acq-scoring_events.tsv", f"onset\tduration\tstaging\n{rows}"
    )
    with pytest.raises(InputError, match="--codes"):
        raw_store(tmp_path, overwrite=True)
    assert raw_store(tmp_path, codes="1=W,2=REM", overwrite=True).y.tolist() == [0, 4, 4, 0]


def test_a_recording_may_hold_its_own_scoring_or_none(tmp_path):
    write_edf(tmp_path / "in/a.edf", stages=[edfio.EdfAnnotation(3, None, "Lights off")])
    store = raw_store(tmp_path)
    assert (store.n_epochs, store.is_labelled, store.simulated) == (4, False, False)
    write_edf(tmp_path / "in/b.edf", stages=pages("W12R"))
    with pytest.warns(SleepjaxWarning, match="stored unlabelled: a"):
        assert raw_store(tmp_path, overwrite=True).y.tolist() == [-1] * 4 + [0, 1, 2, 4]


def test_a_manifest_says_how_to_read_each_night(tmp_path):
    for name, label in (("a", "X1"), ("b", "X2")):
        write_edf(tmp_path / f"in/{name}.edf", {label: noise(60)})
        write_text(tmp_path / f"in/{name}.txt", "1\n0\n")
    rows = "a.edf,a.txt,X1,,\nb.edf,b.txt,X2,ucddb,mV\nc.edf,,,,"
    write_text(tmp_path / "in/manifest.csv", f"recording,scoring,channel,codes,unit\n{rows}")
    with pytest.warns(SleepjaxWarning, match="Left out c: .* does not exist"):
        store = raw_store(tmp_path, codes="yasa")
    assert store.y.tolist() == [1, 0, 4, 0]
    np.testing.assert_allclose(store.x[2:], 1000 * store.x[:2], rtol=1e-5)


def test_the_simulators_files_make_a_store_that_says_so(tmp_path):
    from sleepjax.data.simulate import simulate_cohort

    simulate_cohort(tmp_path / "in", n_people=1, n_epochs=4)
    assert raw_store(tmp_path).simulated


def test_waveforms_in_npz_keep_their_gaps(tmp_path):
    (tmp_path / "in").mkdir()
    x = noise(90).reshape(3, 300)
    np.savez(tmp_path / "in/a.npz", x=x, y=[0, 3, -1], fs=10, subject=7, epoch_index=[2, 3, 9])
    store = raw_store(tmp_path)
    assert (store.subjects, store.y.tolist()) == (("7",), [0, 3, -1])
    assert store.segments().tolist() == [[0, 2], [2, 3]]
    np.testing.assert_allclose(store.x[..., 0], x, atol=1e-4)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": np.ones((2, 300))}, "needs 'fs'"),
        ({"x": np.ones((2, 300)), "fs": 100}, "3000 samples"),
        ({"x": np.ones((2, 1)), "feature_names": ["a"], "y": [0]}, "2 epochs"),
        ({"x": np.ones((2, 1)), "feature_names": ["a"], "y": [0, 5]}, "--codes"),
        ({"x": np.ones((2, 1)), "feature_names": ["a"], "epoch_index": [0, 10**9]}, "limit"),
        ({"x": np.array([{}], object)}, "Python objects"),
    ],
)
def test_a_faulty_npz_is_named(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        prepare(tmp_path / "a.npz", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_damaged_npz_reads_or_raises_our_error(tmp_path):
    path, rng = tmp_path / "a.npz", np.random.default_rng(0)
    np.savez(path, x=np.ones((2, 1)), y=[0, 1], feature_names=["a"], subject="p")
    raw = np.fromfile(path, np.uint8)
    for _ in range(60):
        np.where(rng.random(len(raw)) < 0.002, rng.integers(256), raw).astype(np.uint8).tofile(path)
        with contextlib.suppress(InputError):
            assert prepare(path, tmp_path / "out", overwrite=True).x.tolist() == [[1], [1]]


def test_an_unreadable_night_is_listed_and_the_rest_kept(tmp_path):
    cohort(tmp_path, 4)
    (tmp_path / "in/P0.edf").write_bytes(b"half a download")
    write_text(tmp_path / "in/P2.txt", "W\nN1\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        store = raw_store(tmp_path)
    first, second = (str(warning.message) for warning in caught)
    assert store.subjects == ("P1", "P2", "P3")
    assert "Left out P0" in first and "not an EDF" in first
    assert "2 epochs (60 s)" in second and "4 (120 s)" in second


def test_nights_read_from_other_channels_are_named(tmp_path):
    for name, label in (("a", "C4-M1"), ("b", "EEG C4-A1"), ("c", "Fpz-Cz")):
        write_edf(tmp_path / f"in/{name}.edf", {label: noise(30)})
    with pytest.warns(SleepjaxWarning, match=r"from C4-M1, .* channels: c \(Fpz-Cz\)\. "):
        raw_store(tmp_path)


def test_real_dod_scorers_give_a_soft_consensus(shared, tmp_path):
    shutil.copytree(shared / "formats/dreem-dod/dodh", tmp_path / "in/scorers")
    files = sorted((tmp_path / "in").rglob("*.json"))
    votes = np.array([json.loads(file.read_text()) for file in files])
    write_dreem(tmp_path / f"in/{files[0].stem}.h5", noise(30 * votes.shape[1]))
    store = raw_store(tmp_path)
    counts = np.stack([(votes == stage).sum(0) for stage in range(5)], 1)
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    np.testing.assert_allclose(store.annotations["soft"], shares, atol=1e-6)
    np.testing.assert_array_equal(counts[np.arange(len(counts)), store.y], counts.max(1))


def test_an_interrupted_run_is_no_store_and_resumes_to_the_same_one(tmp_path, monkeypatch):
    cohort(tmp_path, 4)
    whole = prepare(tmp_path / "in", tmp_path / "whole", preprocess="none", workers=3)
    read = []

    def interrupted_once(files, settings):
        read.append(files.name)
        if len(read) == 3:
            raise KeyboardInterrupt
        return prepare_night(files, settings)

    monkeypatch.setitem(prepare.__globals__, "prepare_night", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        raw_store(tmp_path, workers=1)
    with pytest.raises(InputError, match="not a sleepjax store"):
        Store.open(tmp_path / "out")
    with next((tmp_path / "out").rglob("x.bin")).open("ab") as file:
        file.write(b"half a night")
    resumed = raw_store(tmp_path, workers=1)
    assert read == ["P0", "P1", "P2", "P2", "P3"]
    assert resumed.fingerprint() == whole.fingerprint()
    np.testing.assert_array_equal(resumed.x, whole.x)


def test_nothing_is_replaced_unasked(tmp_path):
    cohort(tmp_path, 1)
    digest = raw_store(tmp_path).digest
    with pytest.raises(InputError, match=r"sfreq was None and is now 5\.0.*--overwrite"):
        raw_store(tmp_path, sfreq=5)
    with pytest.raises(InputError, match="no channel 'Oz'"):
        raw_store(tmp_path, channels="Oz", overwrite=True)
    with pytest.raises(InputError, match="holds other files"):
        prepare(tmp_path / "in", tmp_path / "in", overwrite=True)
    assert raw_store(tmp_path).digest == digest
    assert raw_store(tmp_path, sfreq=5, overwrite=True).preprocessing["sfreq"] == 5


def test_ten_times_the_nights_take_no_more_memory(tmp_path):
    peaks = []
    for n in (2, 20):
        cohort(tmp_path / str(n), n, seconds=1200)
        tracemalloc.start()
        with pytest.warns(SleepjaxWarning):  # of storing 10 Hz at 100 Hz
            prepare(tmp_path / f"{n}/in", tmp_path / f"{n}/out", workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_given_epoch_length_sets_the_pages(tmp_path):
    write_edf(tmp_path / "in/a.edf")
    write_text(tmp_path / "in/a.txt", "W\nN1\nN2\nN2\nN3\nR\n")
    assert raw_store(tmp_path, epoch_length_s=20).y.tolist() == [0, 1, 2, 2, 3, 4]


@pytest.mark.parametrize(
    ("people", "message"),
    [("P07 P7", "'P07' and 'P7' were taken"), ("René Rene", "different people"), (" ", "blank")],
)
def test_people_who_may_be_one_are_named(tmp_path, people, message):
    cohort(tmp_path, 2)
    rows = "".join(f"P{i}.edf,{person}\n" for i, person in enumerate(people.split(" ")))
    write_text(tmp_path / "in/manifest.csv", f"recording,subject\n{rows}")
    with pytest.warns(SleepjaxWarning, match=message):
        assert len(raw_store(tmp_path).subjects) == 2


def test_a_store_from_before_an_option_existed_is_still_recognised(tmp_path, monkeypatch):
    def former(value):
        found = to_dict(value)
        found.pop("times", None), found.get("preprocess", {}).pop("polyphase", None)
        return found

    cohort(tmp_path, 1)
    with monkeypatch.context() as patch:
        patch.setattr(sys.modules[prepare.__module__], "to_dict", former)
        before = raw_store(tmp_path)
    assert raw_store(tmp_path).fingerprint() == before.fingerprint()
    with pytest.raises(InputError, match="times was None"):
        raw_store(tmp_path, times="ends")


@pytest.mark.parametrize(
    ("scoring", "codes"),
    [
        ("Wake\nLight\nDeep\nREM\n", None),
        ("W\nN2\nN3\nR\n", None),
        ("3\n1\n0\n2\n", "0=Deep,1=Light,2=REM,3=W"),
        (["W", "Light", "Deep", "REM"], None),
        ([0, 1, 3, 4], None),
        ([3, 1, 0, 2], "0=Deep,1=Light,2=REM,3=W"),
    ],
)
def test_a_cohort_is_stored_in_merged_stages(scoring, codes, tmp_path):
    if isinstance(scoring, str):
        write_edf(tmp_path / "in/P0.edf")
        write_text(tmp_path / "in/P0.txt", scoring)
    else:
        (tmp_path / "in").mkdir()
        np.savez(tmp_path / "in/P0.npz", x=noise(120).reshape(4, -1), y=scoring, fs=10)
    store = raw_store(tmp_path, codes=codes, classes=4)
    assert store.spec.class_names == ("W", "Light", "Deep", "REM")
    assert store.y.tolist() == [0, 1, 2, 3]
