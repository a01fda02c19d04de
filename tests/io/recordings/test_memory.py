"""Epochs, tables and arrays in memory, against the samples that they were made of."""

from datetime import UTC, datetime

import jax.numpy as jnp
import mne
import numpy as np
import pandas as pd
import pytest

import sleepjax as sj
from tests.nights import noise

EEG, EOG = (noise(180, 100, seed).astype(np.float32) for seed in (0, 1))
TIMES, START = np.arange(len(EEG)) / 100, datetime(2021, 3, 4, 23)
BOTH, NAMES = np.stack([EOG, EEG]), ["EOG", "C4-M1"]
CUT = BOTH.reshape(2, 6, 3000).transpose(1, 0, 2)
STAMPS = pd.date_range(START, periods=len(EEG), freq="10ms")


def raw():
    info = mne.create_info(NAMES, 100, ["eog", "eeg"])
    return mne.io.RawArray(BOTH * 1e-6, info, verbose="error").set_meas_date(
        START.replace(tzinfo=UTC)
    )


def epochs(duration=30, **options):
    return mne.make_fixed_length_epochs(raw(), duration, preload=True, verbose="error", **options)


def table(**columns):
    return pd.DataFrame({**columns, "C4-M1": EEG})


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: EEG.reshape(6, 3000), {"sfreq": 100}),
        (lambda: EEG.reshape(6, 3000).tolist(), {"sfreq": 100}),
        (lambda: [EEG.tolist(), 100], {}),
        (lambda: jnp.asarray(EEG.reshape(6, 1, 3000)), {"sfreq": 100}),
        (lambda: CUT, {"sfreq": 100, "ch_names": NAMES}),
        (lambda: (CUT.transpose(0, 2, 1), 100), {"ch_names": NAMES}),
        (lambda: np.c_[TIMES, EEG], {"sfreq": 100}),
        (lambda: pd.DataFrame(np.c_[TIMES, EEG]), {}),
        (lambda: pd.DataFrame(EEG.reshape(6, 3000)).assign(stage=2, subject="a"), {"sfreq": 100}),
        (lambda: pd.Series(EEG), {"sfreq": 100}),
        (lambda: pd.Series(EEG, TIMES, name="signal"), {}),
        (lambda: pd.Series(EEG, pd.to_timedelta(TIMES, "s")), {}),
        (lambda: pd.DataFrame({"Time (ms)": TIMES * 1000, "y": 2, "value": EEG * 1e-6}), {}),
        (lambda: table(t=TIMES, label="N2", EOG=EOG), {"sfreq": 100}),
        (lambda: table(time=TIMES).astype("Float32"), {}),
        (lambda: table(timestamp=STAMPS.astype(str)), {}),
        (lambda: table().set_index(STAMPS.tz_localize("Europe/Paris")), {}),
        (lambda: raw().to_data_frame(), {}),
        (lambda: epochs().to_data_frame(), {}),
        (lambda: epochs().to_data_frame(index=["condition", "epoch", "time"]), {}),
        (lambda: mne.EpochsArray(CUT * 1e-6, raw().info, verbose="error"), {}),
    ],
)
def test_each_way_of_holding_a_night_gives_its_samples(make, options):
    night = sj.read_recording(make(), **options)
    assert night.sfreq == 100
    np.testing.assert_allclose(night.data[:, 0], EEG, atol=1e-3)


@pytest.mark.parametrize("sfreq", [10, 16, 20, 128, 500])
def test_bare_times_are_seconds_at_any_rate(sfreq):
    assert sj.read_recording(table(time=np.arange(len(EEG)) / sfreq)).sfreq == sfreq


def test_dropped_epochs_and_rows_keep_their_place():
    expected = EEG.reshape(6, 3000).copy()
    expected[[0, 2, 5]] = np.nan
    kept = epochs().drop([0, 2, 5], verbose="error")
    night = sj.read_recording(kept)
    np.testing.assert_allclose(night.data.reshape(6, 3000), expected, atol=1e-3)
    assert night.start == START
    slower = sj.read_recording(kept.resample(50, verbose="error")).data.reshape(6, 1500)
    assert np.isnan(slower[:, 0]).tolist() == np.isnan(expected[:, 0]).tolist()
    for holed in (table(time=TIMES), table()):
        night = sj.read_recording(holed.drop(range(500, 900)), sfreq=100)
        assert np.flatnonzero(np.isnan(night.data)).tolist() == list(range(500, 900))


def test_epochs_may_include_tmax_and_begin_later():
    events = mne.make_fixed_length_events(raw(), start=30, stop=150, duration=30)
    night = sj.read_recording(mne.Epochs(raw(), events, None, 0, 30, None, verbose="error"))
    np.testing.assert_allclose(night.data[:, 0], EEG[3000:15000], atol=1e-3)
    assert (night.start - START).total_seconds() == 30


def test_rows_of_30_s_are_channels_only_if_they_are_named():
    assert sj.read_recording(BOTH[:, :3000], 100).n_epochs == 2
    assert sj.read_recording(BOTH[:, :3000], 100, ch_names=NAMES).n_epochs == 1
    assert sj.read_recording(CUT[:1], 100, ch_names=NAMES).n_epochs == 1


LONG = pd.DataFrame({"time": TIMES, "C3": EOG, "C4": EEG}).melt("time")


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: LONG, "several channels.*'variable' has C3, C4"),
        (lambda: LONG.sort_values("time"), "several channels"),
        (lambda: LONG[["value"]].assign(Channel=np.repeat([1, 2], len(EEG))), "several channels"),
        (lambda: epochs().to_data_frame(long_format=True, verbose="error"), "several channels"),
        (lambda: table(subject_id=np.repeat([7, 8], len(EEG) // 2)), "several people"),
    ],
)
def test_a_table_in_long_format_is_not_read_as_one_channel(make, cause, as_file, tmp_path):
    make().to_csv(file := tmp_path / "night.csv", index=False)
    with pytest.raises(sj.InputError, match=cause):
        sj.read_recording(file if as_file else make(), 100)


def test_an_index_or_a_table_of_epochs_may_be_in_long_format_too():
    with pytest.raises(sj.InputError, match="several channels"):
        sj.read_recording(LONG.set_index(["time", "variable"]).sort_index())
    with pytest.raises(sj.InputError, match="several people"):
        sj.read_recording(pd.DataFrame(EEG.reshape(6, 3000)).assign(subject=[*"aaabbb"]), 100)


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda: LONG[LONG["variable"] == "C4"],
        lambda: table(subject=["a"] + [None] * (len(EEG) - 1), channel=EOG),
    ],
)
def test_a_column_that_names_one_channel_or_holds_samples_is_no_obstacle(make, as_file, tmp_path):
    make().to_csv(file := tmp_path / "night.csv", index=False)
    night = sj.read_recording(file if as_file else make(), 100)
    np.testing.assert_allclose(night.data[:, 0], EEG, atol=1e-3)


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (lambda: EEG.reshape(9, 2000), {"sfreq": 100}, "rows last 20 s"),
        (lambda: EEG.reshape(6, 3000), {"sfreq": 64}, "correct sfreq"),
        (lambda: EEG.reshape(6, 3000).T, {"sfreq": 100}, "transpose"),
        (lambda: CUT[..., :2000], {"sfreq": 100}, "last 20 s"),
        (lambda: EEG.reshape(1, 6, 3000), {"sfreq": 100}, "1 epoch.s. of 6 channels"),
        (lambda: BOTH.reshape(2, 6, 3000), {"sfreq": 100}, "2 epoch.s. of 6 channels"),
        (lambda: (EEG, 100), {"sfreq": 128}, "given twice"),
        (lambda: epochs(20), {}, "each lasts 20 s"),
        (lambda: epochs(overlap=15), {}, "overlap"),
        (lambda: epochs()[::-1], {}, "out of order"),
        (table, {}, "has no times"),
        (lambda: table(time=TIMES), {"sfreq": 128}, "the times make it 100 Hz"),
        (lambda: table(time=TIMES).astype({"C4-M1": str}), {}, "not numbers"),
        (lambda: pd.DataFrame({"time": TIMES, "stage": 2}), {}, "no column of samples"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(make, options, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.read_recording(make(), **options)
