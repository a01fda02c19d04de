import numpy as np
import pytest
from matplotlib.figure import Figure

from sleepjax import report
from sleepjax.core import Hypnodensity, Hypnogram, InputError, Recording
from sleepjax.core.hypnodensity import softmax
from sleepjax.report.curves import series

ODD = r"_$\oops{$"
"""Matplotlib fails on this if it reads it as a formula."""

RNG = np.random.default_rng(0)
NAMES, Y, Z = (ODD, "b"), np.arange(12) % 2, RNG.normal(size=(12, 2))
P, POWER, SCORING = softmax(Z), np.arange(12.0), Hypnogram(stages=Y, class_names=NAMES)
RECORDING = Recording(data=RNG.normal(size=(7200, 1)), sfreq=20, ch_names=(ODD,))
NAMED = {"class_names": NAMES}
LOG = [
    {"phase": ODD, "step": step, "event": "validation", "criterion": criterion}
    for step, criterion in [(1, 3.0), (2, 0.5), (2, 1.0), (3, 2.0), (4, np.nan)]
]
CALLS = {
    "plot_alignment": lambda plot: plot({ODD: Z, "b": -Z}, NAMES),
    "plot_confusion": lambda plot: plot([[3, 1], [0, 0]], NAMES),
    "plot_cross_comparison": lambda plot: plot(P, {0: P, 1: P}, title=ODD),
    "plot_curves": lambda plot: plot({ODD: LOG, "b": []}),
    "plot_domains": lambda plot: plot({ODD: (Z, Z[:5])}, Y, method="pca", **NAMED),
    "plot_embeddings": lambda plot: plot({ODD: Z}, Y, [ODD, "b"] * 6, method="pca", **NAMED),
    "plot_entropy": lambda plot: plot({ODD: P}),
    "plot_hypnodensities": lambda plot: plot({ODD: P}, scoring=SCORING, **NAMED),
    "plot_information": lambda plot: plot({ODD: (1, 2)}),
    "plot_night": lambda plot: plot(
        Hypnodensity(logits=Z, **NAMED), recording=RECORDING, scoring=SCORING
    ),
    "plot_reliability": lambda plot: plot({ODD: P}, Y),
    "plot_slow_wave_night": lambda plot: plot(Z, POWER, scoring=SCORING, stage=1),
    "plot_slow_waves": lambda plot: plot({ODD: Z}, POWER, 1),
    "plot_softmax": lambda plot: plot({ODD: Z}, NAMES),
    "plot_subjects": lambda plot: plot({ODD: {"p": 0.5, "q": 0.6}, "b": {"p": 0.7}}),
    "plot_sweep": lambda plot: plot([ODD, "b"], {ODD: Z[:2], "b": [1, np.nan]}, xlabel=ODD),
    "plot_trust": lambda plot: plot({ODD: P}, Y),
}


@pytest.mark.parametrize("name", [name for name in report.__all__ if name.startswith("plot_")])
def test_every_figure_draws_two_classes_with_odd_names(name):
    figure = CALLS[name](getattr(report, name))
    figure.draw_without_rendering()
    assert isinstance(figure, Figure)
    assert any(ax.has_data() for ax in figure.axes)


def test_a_flat_nap_is_drawn():
    flat = Recording(data=np.zeros((600, 1)), sfreq=20, ch_names=("C3",))
    figure = report.plot_night(Hypnodensity(logits=np.zeros((1, 5)), flags=[1]), recording=flat)
    assert "No signal" in [text.get_text() for text in figure.axes[0].texts]


def test_a_resumed_step_counts_once_and_the_best_is_marked():
    assert series(LOG, ODD, "validation", "criterion") == {1: 3, 2: 1, 3: 2}
    assert report.plot_curves({"a": LOG}).axes[1].lines[-1].get_xydata().tolist() == [[2, 1]]


def test_groups_that_take_turns_show_every_point_once():
    ax = report.plot_domains({"a": (Z, Z[:5])}, method="pca").axes[0]
    assert sum(len(dots.get_offsets()) for dots in ax.collections) == 17


def test_logits_are_not_stacked_as_probabilities():
    with pytest.raises(InputError, match="softmax"):
        report.plot_hypnodensities({"a": Z}, **NAMED)
