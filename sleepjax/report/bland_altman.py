"""Bland-Altman plots of the sleep statistics, laid out for a page to draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sleepjax.core.stages import STAGES_OF
from sleepjax.evaluation.sleep_statistics import definitions

_PLOTTED = (
    "total_sleep_time_min",
    "sleep_efficiency_pct",
    "sleep_latency_min",
    "wake_after_sleep_onset_min",
    "rem_latency_min",
    "n1_min",
    "n2_min",
    "n3_min",
    "light_min",
    "deep_min",
    "nrem_min",
    "rem_min",
)
_FEWEST_FOR_LIMITS = 3


def bland_altman_plots(nights: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A plot of each statistic that any of these scored nights has from both model and scorer.

    Each has the ``bias`` (model less scorer), and with three nights or more the 95% ``limits`` of
    agreement. Positions are percentages from the left and from the top.
    """
    plots, words = [], definitions(list(STAGES_OF))
    for key in _PLOTTED:
        pairs = {
            night["recording"]: pair
            for night in nights
            if None not in (pair := [night["compared"][by].get(key) for by in ("model", "scoring")])
            and night["agreement"]["n_epochs"]
        }
        if pairs:
            plots.append({**words[key]._asdict(), **_plot(pairs)})
    return plots


def _plot(pairs: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    model, scorer = np.array(list(pairs.values()), float).T
    means, differences = (model + scorer) / 2, model - scorer
    bias, limits = float(differences.mean()), []
    if len(pairs) >= _FEWEST_FOR_LIMITS:
        limits = [bias + z * float(differences.std(ddof=1)) for z in (-1.96, 1.96)]
    (left, right), (low, high) = _span(means), _span(np.r_[differences, limits, 0])

    def x(value: float) -> float:
        return round(100 * (value - left) / (right - left), 2)

    def y(value: float) -> float:
        return round(100 * (high - value) / (high - low), 2)

    return {
        "bias": bias,
        "limits": limits,
        "points": [
            {"name": name, "x": x(mean), "y": y(difference), "pair": pairs[name]}
            for name, mean, difference in zip(pairs, means, differences, strict=True)
        ],
        "lines": [("zero", y(0)), ("bias", y(bias)), *(("limit", y(v)) for v in limits)],
        "x_ticks": [(v, x(v)) for v in _ticks(left, right)],
        "y_ticks": [(v, y(v)) for v in _ticks(low, high)],
    }


def _span(values: np.ndarray) -> tuple[float, float]:
    margin = 0.08 * float(np.ptp(values)) or 1.0
    return float(values.min()) - margin, float(values.max()) + margin


def _ticks(low: float, high: float) -> list[float]:
    """Two to five round numbers between the two."""
    least = (high - low) / 5
    step = next(s for m in (1, 2, 5, 10) if (s := m * 10 ** np.floor(np.log10(least))) >= least)
    return [float(i * step) for i in range(int(np.ceil(low / step)), int(high // step) + 1)]
