"""The bundled model and others on recordings."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.signal import resample_poly

import sleepjax as sj
from sleepjax.core import InputSpec
from sleepjax.data.features import FEATURE_NAMES, compute_features
from sleepjax.data.simulate import simulate_cohort, simulate_night
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.networks.architecture import Architecture
from sleepjax.stager.channels import combine
from tests.nights import write_edf
from tests.support import QUIET, TINY, VECTORS

RECORDING, SCORING = simulate_night(n_epochs=100)
EEG, SFREQ = RECORDING.data[:, 0], RECORDING.sfreq
EPOCH = round(30 * SFREQ)


@pytest.fixture(scope="module")
def stager():
    return sj.Stager.load("default")


@pytest.fixture(scope="module")
def result(stager):
    return stager.predict(RECORDING, scoring=SCORING)


def untrained(spec, **fields):
    network, options = ("adast", {}) if spec.is_waveform else ("features", TINY)
    model = TrainedModel.fresh(Architecture.named(network, spec, "small", options))
    return sj.Stager(dataclasses.replace(model, **fields))


def test_the_bundled_model_is_small_and_credits_its_data(stager):
    assert (
        sum(file.stat().st_size for file in Path(sj.__file__).parent.glob("pretrained/default/*"))
        < 2e6
    )
    assert "Sleep-EDF" in stager.model.provenance["data"]


def test_it_finds_the_stages_of_a_simulated_night(result):
    assert result.recording.ch_names == RECORDING.ch_names[:1]
    assert result.agreement()["kappa"] > 0.4
    asleep = np.sum(result.hypnogram.stages > 0)
    assert result.statistics()["total_sleep_time_min"] == asleep / 2


def test_it_beats_yasa_and_the_first_bundled_model_at_another_clinic(stager, shared):
    kappas = [
        stager.adapt(path)
        .predict(path, scoring=str(path)[:-4] + "_stage.txt", codes="ucddb")
        .agreement()
        for path in (shared / "data" / "ucddb" / "nights").glob("*.edf")
    ]
    assert np.mean([scores["kappa"] for scores in kappas]) >= 0.76


@pytest.mark.parametrize(
    ("gain", "unit", "rate"),
    [(0.2, "uV", 0), (-5, "uV", 0), (1e-3, "mV", 0), (1e-6, "", 0), (1, "uV", 128), (1, "", 500)],
)
def test_gain_sign_unit_and_rate_change_no_stages(stager, result, tmp_path, gain, unit, rate):
    x = gain * (resample_poly(EEG, rate, int(SFREQ)) if rate else EEG)
    path = write_edf(tmp_path / "night.edf", {"EEG": x}, sfreq=rate or SFREQ, unit=unit)
    assert np.mean(stager.predict(path).hypnogram.stages != result.hypnogram.stages) <= 0.02
    before, after = (stager.adapt(x).predict(x).hypnogram.stages for x in (RECORDING, path))
    assert np.mean(before != after) <= 0.02


@pytest.mark.parametrize("seconds", [30, 59, 61, 500])
def test_naps_get_a_row_for_each_whole_epoch(stager, seconds):
    nap = stager.predict(EEG[: round(seconds * SFREQ)], SFREQ)
    np.testing.assert_allclose(nap.probabilities.sum(1), np.ones(seconds // 30))
    assert nap.has_signal.all()


def test_less_than_an_epoch_is_refused(stager):
    with pytest.raises(sj.InputError, match="too short"):
        stager.predict(EEG[: EPOCH - 1], SFREQ)


def test_flat_and_missing_epochs_get_no_stage_and_spare_the_others(stager, result):
    x = EEG.copy()
    x[10 * EPOCH : 12 * EPOCH], x[50 * EPOCH : 51 * EPOCH] = 0, np.nan
    found = stager.predict(x, SFREQ, scoring=dataclasses.replace(SCORING, start=None))
    assert found.flags[[10, 11, 50]].tolist() == [sj.Flag.FLAT, sj.Flag.FLAT, sj.Flag.MISSING]
    assert np.flatnonzero(found.hypnogram.stages < 0).tolist() == [10, 11, 50]
    assert np.mean(found.hypnogram.stages == result.hypnogram.stages) > 0.9
    assert found.agreement()["n_epochs"] == 97


def test_a_dead_channel_gets_a_warning_and_no_stage(stager):
    with pytest.warns(sj.SleepjaxWarning, match="3 of 3 epochs are flat"):
        dead = stager.adapt(np.zeros(9000), 100).predict(np.zeros(9000), 100)
    assert dead.hypnogram.counts()["unscored"] == 3
    assert "3 of 3" in dead.report()


def test_a_slow_recording_and_a_wrong_channel_get_warnings(stager):
    with pytest.warns(sj.SleepjaxWarning, match="50 Hz, is too low"):
        stager.predict(EEG[:9000], 50)
    with pytest.warns(sj.SleepjaxWarning, match="trained on EEG, and was given ECG"):
        stager.predict(EEG[:9000], "ECG", sfreq=100, ch_names=["ECG"])


def test_a_night_of_one_class_gets_a_warning(stager):
    with pytest.warns(sj.SleepjaxWarning, match="staged as one class"):
        stager.predict(np.random.default_rng(0).normal(0, 20, 30 * 3000), 100)


def test_channels_are_averaged_and_stand_in_for_each_other(stager):
    other = simulate_night(1, n_epochs=100)[0].data[:, 0].copy()
    other[:EPOCH] = 0
    both = sj.Recording(data=np.c_[EEG, other, EEG], sfreq=SFREQ, ch_names=("C3", "C4", "EOG"))
    left, right = (stager.predict(both, name).probabilities for name in ("C3", "C4"))
    expected = np.r_[left[:1], (left + right)[1:] / 2]
    together = stager.predict(both)
    np.testing.assert_allclose(together.probabilities, expected, atol=1e-5)
    assert not together.flags.any()


def test_a_sound_channel_outranks_a_clipped_one_and_that_a_flat_one():
    logits = np.log([[[0.9, 0.1]] * 3, [[0.3, 0.7]] * 3])
    flags = np.array([[2, 2, 1], [0, 1, 4]], np.uint8)
    mixed, kept = combine(logits, flags, [1.0, 1.0])
    np.testing.assert_allclose(np.exp(mixed[:, 0]), [0.3, 0.9, 0.6])
    assert kept.tolist() == [0, 2, 5]


def test_adapting_leaves_the_source_alone_and_survives_saving(stager, result, tmp_path):
    digest, adapted = stager.model.digest(), stager.adapt(RECORDING, method="monge")
    after = adapted.predict(RECORDING)
    assert stager.model.digest() == digest
    assert not np.allclose(after.logits, result.logits)
    adapted.save(tmp_path / "mine")
    again = sj.Stager.load(tmp_path / "mine").predict(RECORDING)
    np.testing.assert_array_equal(again.logits, after.logits)
    assert again.details["Adaptation"].startswith("monge")


def test_an_adapted_stager_sees_that_the_signal_has_changed(stager):
    night = dataclasses.replace(RECORDING, data=RECORDING.data.copy())
    adapted = stager.adapt(night)
    night.data[:EPOCH] = 0
    assert adapted.predict(night).flags[0] == sj.Flag.FLAT


def test_each_channel_is_adapted_alone(stager, tmp_path):
    both = sj.Recording(data=np.c_[EEG, EEG[::-1] ** 2], sfreq=SFREQ, ch_names=("C3", "C4"))
    adapted = stager.adapt(both, method="monge")
    alone = stager.adapt(both, "C4", method="monge")
    assert adapted.channel_models["C4"].digest() == alone.model.digest()
    assert adapted.channel_models["C3"].digest() != alone.model.digest()
    with pytest.raises(sj.InputError, match="adapt to one channel"):
        adapted.save(tmp_path / "model")


def test_a_model_of_the_19_features_reads_them_unfiltered():
    plain, x = untrained(InputSpec(feature_names=FEATURE_NAMES)), EEG[:30_000] + 40
    features = compute_features(x.reshape(10, -1))
    store = sj.Store.of_night(plain.model.spec, features, np.zeros(10, np.uint8))
    np.testing.assert_array_equal(plain.inputs(x, 100)[0].x, features)
    np.testing.assert_allclose(plain.predict(x, 100).logits, predict(plain.model, store), atol=1e-5)


def test_features_trained_on_waveforms_stage_a_file_as_its_store(stager, tmp_path):
    files = simulate_cohort(tmp_path / "edf", n_people=2, n_epochs=12)
    store = sj.prepare(tmp_path / "edf", tmp_path / "store", progress=False)
    options = {"method": "erm", "config": {"network": TINY}, "steps": 2, "runtime": QUIET}
    model = sj.train(store, network="features", **options).model
    staged = sj.Stager(model).predict(files[0])
    np.testing.assert_allclose(staged.logits, predict(model, store)[:12], atol=1e-4)
    assert sj.evaluate(stager.model, store)["n_epochs"] == 24
    tuned = sj.train(store, init=stager.model, method="erm", steps=1, runtime=QUIET).model
    assert len(sj.Stager(tuned).predict(files[0])) == 12


def test_a_model_of_two_channels_finds_its_own_in_its_own_order():
    two = untrained(InputSpec(sfreq=100, ch_names=("C3-M2", "EOG")))
    names = ("EOG", "O1-M2", "EEG C3-A2")
    three = sj.Recording(data=EEG[:18_000].reshape(-1, 3), sfreq=100, ch_names=names)
    assert two.read(three).ch_names == ("EEG C3-A2", "EOG")
    with pytest.raises(sj.InputError, match="reads 2 channels together"):
        two.predict(three, "EOG")


def test_models_that_cannot_stage_say_why():
    with pytest.raises(sj.InputError, match="cannot compute from a recording"):
        untrained(VECTORS).predict(RECORDING)
    with pytest.raises(sj.InputError, match="--init"):
        untrained(VECTORS, provenance={"classifier_trained": False})
    with pytest.raises(sj.InputError, match="does not exist"):
        sj.Stager("no-such-model")


def test_a_result_draws_and_writes_itself(result, tmp_path):
    assert result._repr_png_().startswith(b"\x89PNG")
    assert list(result.to_annotations().description) == list(result.hypnogram.labels)
    for name in ("a.csv", "a.edf", "a.tsv"):
        result.save(tmp_path / name)
        np.testing.assert_array_equal(
            sj.read_scoring(tmp_path / name).stages, result.hypnogram.stages
        )
    with pytest.raises(sj.InputError, match="overwrite=True"):
        result.save(tmp_path / "a.csv")


def test_an_exported_model_gives_the_same_probabilities(tmp_path):
    pytest.importorskip("flatbuffers")
    tiny = untrained(VECTORS, temperature=2.0)
    tiny.export(tmp_path / "model.jax")
    program = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    x = np.random.default_rng(0).normal(size=(4, 3)).astype("f4")
    logits = predict(tiny.model, sj.Store.of_night(VECTORS, x, np.zeros(4, np.uint8)))
    np.testing.assert_allclose(program.call(x), jax.nn.softmax(logits / 2), atol=1e-5)


def test_channels_of_other_types_are_never_averaged_with_the_eeg(stager, result):
    noise = np.random.default_rng(0).normal(0, 20, (len(EEG), 2))
    names = ("EOG left", "C4-M1", "Chin EMG")
    mixed = sj.Recording(data=np.insert(noise, 1, EEG, 1), sfreq=SFREQ, ch_names=names)
    with pytest.warns(sj.SleepjaxWarning, match="Left out EOG left, Chin EMG: .* only EEG"):
        found = stager.predict(mixed, names)
    np.testing.assert_array_equal(found.logits, result.logits)
    assert "Left out EOG left" in found.report()
    with pytest.raises(sj.InputError, match="cannot be averaged"):
        stager.predict(mixed, names[::2])
