import edfio
import mne
import numpy as np
import pytest
from scipy.signal import welch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sleepjax.core import InputError, Stage
from sleepjax.data.simulate import Device, simulate_cohort, simulate_night
from sleepjax.data.simulate.architecture import draw_stages

BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 11.5), "sigma": (11.5, 15)}
BANDS |= {"beta": (16, 25), "muscle": (25, 35)}


def band_powers(people, device="lab"):
    """Log band powers of the EEG after scaling each night by its quartiles, and the stages."""
    powers, stages = [], []
    for person in people:
        recording, hypnogram = simulate_night(1, person=person, n_epochs=180, device=device)
        eeg = recording.data[:, 0] / np.ptp(np.percentile(recording.data[:, 0], [25, 75]))
        freqs, psd = welch(eeg.reshape(180, -1), recording.sfreq, nperseg=int(2 * recording.sfreq))
        powers.append([psd[:, (freqs >= a) & (freqs < b)].sum(-1) for a, b in BANDS.values()])
        stages.append(hypnogram.stages)
    return np.log(np.concatenate(powers, 1).T), np.concatenate(stages)


@pytest.fixture(scope="module")
def source():
    return band_powers(range(6))


def test_stages_have_their_textbook_spectra(source):
    x, y = source
    mean = dict(zip(BANDS, np.stack([x[y == s].mean(0) for s in range(5)], 1), strict=True))
    assert mean["delta"].argmax() == Stage.N3
    assert mean["sigma"].argmax() == Stage.N2
    assert mean["alpha"].argmax() == mean["muscle"].argmax() == Stage.W


def test_stages_can_be_learned_and_the_headband_hurts_until_adapted_to(source):
    x, y = source
    model = LinearDiscriminantAnalysis().fit(x, y)
    same = model.score(*band_powers(range(6, 10)))
    target, truth = band_powers(range(6, 10), "headband")
    adapted = (target - target.mean(0)) / target.std(0) * x.std(0) + x.mean(0)
    assert 0.7 < same < 0.93
    assert model.score(target, truth) < same - 0.2
    assert model.score(adapted, truth) > same - 0.1


@pytest.mark.parametrize("n_epochs", [1, 5, 6, 60, 271, 960])
def test_even_short_nights_hold_every_stage(n_epochs):
    for seed in range(50):
        stages = draw_stages(np.random.default_rng(seed), n_epochs)
        assert len(stages) == n_epochs
        assert n_epochs < 6 or set(stages) == set(range(5))


def test_deep_sleep_comes_early_and_rem_late():
    halves = np.stack([draw_stages(np.random.default_rng(s), 960) for s in range(9)])
    early, late = (np.bincount(half.ravel()) for half in np.split(halves, 2, 1))
    assert early[Stage.N3] > 1.5 * late[Stage.N3]
    assert late[Stage.REM] > 1.2 * early[Stage.REM]


def test_a_seed_gives_the_same_sleep_on_every_device():
    def eeg(seed=3, **options):
        return simulate_night(seed, n_epochs=1, device=Device(noise_uv=0, **options))[0].data[:, 0]

    np.testing.assert_array_equal(eeg(), eeg())
    np.testing.assert_allclose(eeg(gain=-2, sfreq=200)[::2], -2 * eeg(), atol=0.2)
    assert abs(np.corrcoef(eeg(), eeg(4))[0, 1]) < 0.3


def test_mne_reads_back_the_cohort(tmp_path):
    files = simulate_cohort(tmp_path, n_people=2, n_epochs=12, seed=5, first_person=6)
    assert [file.name for file in files] == ["ST7061J0-PSG.edf", "ST7071J0-PSG.edf"]
    recording, hypnogram = simulate_night(5, person=7, n_epochs=12)
    raw = mne.io.read_raw_edf(files[1], verbose="error")
    assert raw.ch_names == ["EEG Fpz-Cz", "EOG horizontal"]
    np.testing.assert_allclose(raw.get_data().T * 1e6, recording.data, atol=0.03)
    scoring = mne.read_annotations(tmp_path / "ST7071JP-Hypnogram.edf")
    codes = ["W123R".index(text[-1]) for text in scoring.description]
    assert np.repeat(codes, (scoring.duration / 30).astype(int)).tolist() == list(hypnogram.stages)
    assert edfio.read_edf(files[1]).recording.equipment_code == "sleepjax-simulated"


def test_only_simulated_files_are_replaced(tmp_path):
    simulate_cohort(tmp_path, n_people=1, n_epochs=1)
    (file,) = simulate_cohort(tmp_path, n_people=1, n_epochs=2)
    assert edfio.read_edf(file).duration == 60
    file.write_bytes(b"a real night")
    with pytest.raises(InputError, match="not simulated"):
        simulate_cohort(tmp_path, n_people=1, n_epochs=1)
    assert file.read_bytes() == b"a real night"


@pytest.mark.parametrize(
    "options", [{"n_people": 101}, {"n_epochs": 0}, {"seed": -1}, {"device": "watch"}]
)
def test_bad_options_write_nothing(tmp_path, options):
    with pytest.raises(InputError):
        simulate_cohort(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
