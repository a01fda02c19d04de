"""``monge`` and ``auto``, on cohorts whose shifts and mixes of stages are known."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from scipy import signal

import sleepjax as sj
from sleepjax.core import Flag, InputSpec
from sleepjax.data.store import Night, Store
from sleepjax.inference.descriptors import spectra
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.reference import Reference, summarize
from sleepjax.methods.personalize import Auto, Monge
from sleepjax.methods.personalize.auto.stage_mix import fit_night, smooth
from sleepjax.networks.architecture import Architecture
from tests.support import QUIET, TINY

VECTORS = InputSpec(feature_names=tuple("abcdef"), class_names=("W", "light", "deep"))
WAVES = InputSpec(sfreq=20, ch_names=("EEG", "EOG"), class_names=VECTORS.class_names)
CENTERS = np.array([[3, 0, 0, 2, 0, 10], [0, 2, 0, 0, 1, 10], [-1, 0, 4, 0, -2, 10]])
EVEN, WAKEFUL, SHIFT = (1 / 3, 1 / 3, 1 / 3), (0.7, 0.25, 0.05), np.array([2, -3, 1, 0, 2, 4])


def stages(mix, n=600):
    return np.repeat(np.arange(3), np.round(np.multiply(mix, n)).astype(int))


def vectors(y, seed=9, sleeper=0.0):
    rng = np.random.default_rng(seed)
    return (CENTERS[y] + sleeper * rng.normal(size=6) + 0.7 * rng.normal(size=(len(y), 6))).astype(
        "f4"
    )


def waves(y, seed=9, sleeper=0.0):
    """White noise, and a rhythm whose frequency tells the stage."""
    rng, time = np.random.default_rng(seed), np.arange(600) / 20
    phase = np.array([8, 5, 1.5])[y, None] * time + rng.random((len(y), 1))
    x = rng.normal(size=(len(y), 600, 2)) + 2 * np.sin(2 * np.pi * phase)[..., None]
    return (x * np.exp(sleeper * rng.normal())).astype("f4")


def night(spec, x):
    return Store.of_night(spec, x.astype("f4"), np.zeros(len(x), np.uint8))


def cohort(spec, make, n):
    y = stages(EVEN, n)
    x = np.concatenate([make(y, seed, 0.1) for seed in range(8)])
    nights = [Night(name=f"{i}", subject=f"{i}", start=i * n, stop=i * n + n) for i in range(8)]
    return dataclasses.replace(night(spec, x), nights=tuple(nights), y=np.tile(y, 8))


def summarized(architecture, store):
    model = TrainedModel.fresh(architecture)
    return dataclasses.replace(model, reference=summarize(model, store))


@pytest.fixture(scope="module")
def model():
    return summarized(
        Architecture.named("features", VECTORS, "small", TINY), cohort(VECTORS, vectors, 300)
    )


@pytest.fixture(scope="module")
def wave_model():
    architecture = Architecture.named("adast", WAVES, "small", {"widths": [2, 2, 2]})
    return summarized(architecture, cohort(WAVES, waves, 30))


def seen(model, x):
    """What the network reads in place of ``x``."""
    return np.asarray(jax.jit(model.network().align)(x.astype("f4")))


def error(found, wanted):
    return np.sqrt(np.mean(np.square(found - wanted)))


def recorded(x):
    """Through a zero-phase high-pass filter, with a gain of its own for each channel."""
    return signal.convolve(x, np.reshape([-0.3, 1, -0.3], (1, 3, 1)), "same") * [5, 0.2]


def test_spectra_are_welchs():
    x = waves(stages(EVEN, 3))
    _, welch = signal.welch(x - x.mean(1, keepdims=True), nperseg=40, detrend=False, axis=1)
    ratio = (spectra(x, WAVES) / welch)[:, 1:-1]
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=2e-3)


def test_the_summary_gives_the_moments_of_any_mix(model):
    reference, x = Reference.of(model), vectors(stages(WAKEFUL, 20_000))
    mean, covariance = reference.moments(np.array(WAKEFUL))
    np.testing.assert_allclose(reference.center + reference.scale * mean, x.mean(0), atol=0.1)
    np.testing.assert_allclose(
        covariance * np.outer(reference.scale, reference.scale), np.cov(x.T), atol=0.12
    )
    np.testing.assert_allclose(reference.transitions[0], np.array([793, 9, 1]) / 803, rtol=1e-5)


def test_a_cohort_without_scoring_or_without_a_stage_is_summarized(model):
    store = cohort(VECTORS, vectors, 30)
    for part in (store.unlabelled(), dataclasses.replace(store, y=store.y % 2)):
        other = dataclasses.replace(model, reference=summarize(model, part))
        solved = Auto().solve(other, night(VECTORS, vectors(stages(EVEN)) + SHIFT)).model
        assert all(np.isfinite(array).all() for array in solved.stats.values())


def test_smoothing_a_short_run_is_the_sum_over_all_paths(model):
    reference, likelihoods = Reference.of(model), np.random.default_rng(0).random((5, 3))
    exact = np.zeros((5, 3))
    for path in map(np.array, itertools.product(range(3), repeat=5)):
        chance = reference.prior[path[0]] * reference.transitions[path[:-1], path[1:]].prod()
        exact[range(5), path] += chance * likelihoods[range(5), path].prod()
    np.testing.assert_allclose(smooth(likelihoods, reference), exact / exact.sum(1)[:, None])


@pytest.mark.parametrize("gain", [0, 1, 100])
def test_the_mix_and_the_shift_are_told_apart(model, gain):
    reference, x = Reference.of(model), vectors(stages(WAKEFUL)) + gain * SHIFT
    stages_found, shift = fit_night((x - reference.center) / reference.scale, reference)
    np.testing.assert_allclose(stages_found.mean(0), WAKEFUL, atol=0.02)
    np.testing.assert_allclose(shift * reference.scale, gain * SHIFT, atol=0.3)


def test_monge_undoes_a_shift_and_scale_but_mistakes_a_mix_for_one(model):
    even, wakeful = vectors(stages(EVEN)), vectors(stages(WAKEFUL))
    moved = 3 * even + SHIFT
    assert error(seen(Monge().solve(model, night(VECTORS, moved)).model, moved), even) < 0.1
    assert error(seen(Monge().solve(model, night(VECTORS, wakeful)).model, wakeful), wakeful) > 0.7


def test_auto_leaves_an_unusual_mix_alone(model):
    x = vectors(stages(WAKEFUL))
    solved, note, _ = Auto().solve(model, night(VECTORS, x))
    assert note.startswith("Left the model alone")
    np.testing.assert_array_equal(seen(solved, x), x)


def test_auto_undoes_a_shift_under_an_unusual_mix_and_says_so(model, tmp_path):
    x = vectors(stages(WAKEFUL))
    moved = 1.3 * x + SHIFT
    solved, note, _ = Auto().solve(model, night(VECTORS, moved))
    assert "Corrected 9" in note and "largest in f" in note and "W 70%" in note
    solved.save(tmp_path)
    assert error(seen(TrainedModel.load(tmp_path), moved), x) < 0.15 < 3 < error(moved, x)
    again = Auto().solve(solved, night(VECTORS, moved)).model
    assert again.digest() == solved.digest()


@pytest.mark.parametrize("n", [1, 59])
def test_auto_leaves_a_short_recording_alone(model, n):
    x = vectors(stages(EVEN))[:n] + SHIFT
    solved, note, _ = Auto().solve(model, night(VECTORS, x))
    assert f"{n} artefact-free epoch" in note
    np.testing.assert_array_equal(seen(solved, x), x.astype("f4"))


def test_auto_moves_an_hour_half_as_far(model):
    x = vectors(stages(EVEN, 120)) + SHIFT
    assert "Corrected 4" in Auto().solve(model, night(VECTORS, x)).note


@pytest.mark.parametrize(("mix", "sure"), [((1, 0, 0), False), (EVEN, True)])
def test_auto_leaves_an_hour_alone_if_it_or_the_network_finds_one_stage(model, mix, sure):
    bias = {"classifier/linear/bias": np.float32([9 * sure, 0, 0])}
    model = dataclasses.replace(model, params={**model.params, **bias})
    x = vectors(stages(mix, 120)) + SHIFT * [0, 0, 0, 0, 0, 1]
    solved, note, _ = Auto().solve(model, night(VECTORS, x))
    assert "mostly of one stage" in note
    np.testing.assert_array_equal(seen(solved, x), x.astype("f4"))


def test_auto_ignores_flagged_epochs_and_keeps_a_constant_feature(model):
    x = vectors(stages(EVEN)) + SHIFT
    x[:, 3] = 7
    spoiled = night(VECTORS, np.r_[x, np.full((50, 6), -1e6)])
    spoiled.flags[600:] = Flag.CLIPPED
    solved = Auto().solve(model, spoiled).model
    assert solved.digest() == Auto().solve(model, night(VECTORS, x)).model.digest()
    assert (seen(solved, x)[:, 3] == 7).all()


def test_monge_undoes_a_filter(wave_model):
    x = waves(stages(EVEN, 90))
    solved = Monge().solve(wave_model, night(WAVES, recorded(x))).model
    assert error(seen(solved, recorded(x)), x) < 0.15 * x.std()


def test_auto_undoes_a_filter_under_an_unusual_mix_where_monge_cannot(wave_model):
    x = waves(stages(WAKEFUL, 480))
    store = night(WAVES, recorded(x))
    auto, monge = (seen(m.solve(wave_model, store).model, store.x) for m in (Auto(), Monge()))
    assert error(auto, x) < 0.2 * x.std() < error(monge, x)


def test_auto_moves_a_waveform_networks_statistics_part_of_the_way(wave_model):
    store = night(WAVES, recorded(waves(stages(WAKEFUL, 480))))
    filtered, _, share = Auto().solve(wave_model, store)
    assert share == pytest.approx((1 / 3 + 0.25 + 0.05) ** 2, abs=0.05)
    own = sj.personalize(filtered, store, "bn", runtime=QUIET)["night"].model
    both = sj.personalize(wave_model, store, runtime=QUIET)["night"].model
    for name, old in filtered.stats.items():
        expected = (1 - share) * old + share * own.stats[name]
        np.testing.assert_allclose(both.stats[name], expected, atol=1e-5)
    assert Auto(batch_norm=False).solve(wave_model, store).statistics == 0


def test_a_missing_or_damaged_summary_is_named(model):
    store, bare = night(VECTORS, vectors(stages(EVEN))), dataclasses.replace(model, reference={})
    assert "no summary" in Auto().solve(bare, store).note
    with pytest.raises(sj.InputError, match="summary of the training cohort"):
        Monge().solve(bare, store)
    damaged = dataclasses.replace(model, reference={**model.reference, "means": np.zeros((2, 2))})
    with pytest.raises(sj.InputError, match="means"):
        Auto().solve(damaged, store)
