"""The paper's figures, drawn from our models."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sleepjax import report
from sleepjax.core import Hypnogram
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.store import Store
from sleepjax.evaluation.divergence import label_distribution
from sleepjax.report.palette import colors
from sleepjax.report.style import grid
from sleepjax.training.results import Run

IMAGES = Path(__file__).parents[2] / "docs" / "images"
_SHOWN_TAUS = (0.0, 0.25)


def tau_name(tau: float) -> str:
    return str(Fraction(tau)) if tau else "0+"


def draw_mixtures(
    test: Store, models: Mapping[str, Mapping[float, np.ndarray]], folder: Path
) -> None:
    """Figures 3 to 8, from each model's logits by τ. The example is the first test recording."""
    names, first = test.spec.class_names, test.nights[0]
    mixture, shown = test.annotations["mixture"][test.rows], slice(first.stop - first.start)
    recordings = np.repeat(np.arange(len(test.nights)), shown.stop)
    stem = folder / "hypnodensity-mixtures"
    panels = {"Mixture": mixture[shown]}
    for tau in _SHOWN_TAUS:
        rows = {"Labels": label_distribution(mixture[shown], tau)}
        rows |= {name: softmax(logits[tau][shown]) for name, logits in models.items()}
        panels |= {f"{name}, {tau_name(tau)}": values for name, values in rows.items()}
    _save(report.plot_hypnodensities(panels, class_names=names), stem, "example")

    probabilities = {tau: softmax(logits) for tau, logits in models["Supervised"].items()}
    _save(report.plot_cross_comparison(mixture, probabilities, recordings), stem, "cross")

    chosen = {f"{name}, {tau_name(tau)}": models[name][tau] for name in models for tau in (0, 1)}
    _save(report.plot_softmax(chosen, names), stem, "softmax")

    traces = {"True amplitude": test.annotations["amplitude"][first.rows]}
    traces |= {f"{name}, 0+\nPre-softmax": logits[0][shown] for name, logits in models.items()}
    _save(_plot_traces(traces, names), stem, "pre-softmax")


def draw_nights(
    runs: Mapping[str, Run], power: np.ndarray | None, names: Sequence[str], stem: Path
) -> None:
    """Figures 9 to 12 from the first fold, whose slow-wave ``power`` it is; the rest from all."""
    folds = {title: run.outcomes[0].predictions for title, run in runs.items()}
    logits = {title: predictions.logits for title, predictions in folds.items()}
    shown = folds["CPC"].night == folds["CPC"].night[0]
    scoring = Hypnogram(stages=folds["CPC"].y[shown], class_names=tuple(names))
    panels = {title: softmax(values[shown]) for title, values in logits.items()}
    _save(report.plot_hypnodensities(panels, class_names=names, scoring=scoring), stem, "example")
    _save(report.plot_softmax(logits, names), stem, "softmax")
    _save(report.plot_alignment(logits, names), stem, "alignment")
    if power is not None:
        _save(report.plot_slow_waves(logits, power), stem, "slow-waves")
        night = report.plot_slow_wave_night(logits["CPC"][shown], power[shown], scoring=scoring)
        _save(night, stem, "slow-wave-night")

    y = runs["CPC"].predictions.y
    raw = {title: softmax(run.predictions.logits) for title, run in runs.items()}
    calibrated = {f"{title}, calibrated": r.predictions.probabilities for title, r in runs.items()}
    _save(report.plot_entropy(raw), stem, "entropy")
    _save(report.plot_trust(raw, y), stem, "trust")
    _save(report.plot_reliability(raw | calibrated, y), stem, "reliability")


def _plot_traces(traces: Mapping[str, np.ndarray], names: Sequence[str]) -> Figure:
    figure, axes = grid(len(traces), size=(8, 1.7), sharex=True)
    for (ax,), (title, values) in zip(axes, traces.items(), strict=True):
        ax.set_prop_cycle(color=colors(names))
        ax.plot(values, label=names)
        ax.set_ylabel(title)
    axes[0, 0].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1, 0].set_xlabel("Epoch")
    return figure


def _save(figure: Figure, stem: Path, name: str) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(f"{stem}-{name}.png", dpi=80)
