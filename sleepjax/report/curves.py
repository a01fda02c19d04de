"""Training curves from a run's logs."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sleepjax.report.palette import BLUE, GRAY, color
from sleepjax.report.style import grid, legend, plain

Log = Sequence[Mapping[str, Any]]
_RATE = "epochs_per_s"
_NOT_TERMS = ("step", "loss", _RATE)
_MOST_NAMED_FOLDS = 7


def phases(logs: Mapping[str, Log]) -> list[str]:
    """The phases that have logged a step, in the order in which they ran."""
    lines = (line for log in logs.values() for line in log)
    return list(dict.fromkeys(line["phase"] for line in lines if {"phase", "step"} <= set(line)))


def series(log: Log, phase: str, event: str, key: str) -> dict[int, float]:
    """The finite values of ``key`` by step; a step logged again after a resume counts once."""
    values = {
        line["step"]: line[key]
        for line in log
        if (line.get("phase"), line.get("event")) == (phase, event)
        and "step" in line
        and isinstance(line.get(key), int | float)
        and math.isfinite(line[key])
    }
    return dict(sorted(values.items()))


def speeds(logs: Mapping[str, Log]) -> dict[str, float]:
    """The median number of epochs trained on in a second, for each phase that logged it."""
    rates = {
        phase: [v for log in logs.values() for v in series(log, phase, "train", _RATE).values()]
        for phase in phases(logs)
    }
    return {phase: statistics.median(values) for phase, values in rates.items() if values}


def plot_curves(logs: Mapping[str, Log]) -> Figure:
    """A row for each phase: training loss, validation criterion and the first fold's other terms.

    Parameters
    ----------
    logs : mapping of str to sequence of dict
        Each fold's records, as in ``Run.logs``: each has ``phase``, ``step`` and ``event``
        (``train`` or ``validation``).

    Returns
    -------
    matplotlib.figure.Figure
        A dot marks the lowest criterion of each fold.
    """
    names = phases(logs)
    figure, axes = grid(len(names), 3, size=(3.7, 2.7))
    named = len(logs) <= _MOST_NAMED_FOLDS
    handles = {}
    for phase, (losses, criteria, terms) in zip(names, axes, strict=True):
        for i, (fold, log) in enumerate(logs.items()):
            style = {"color": color(i)} if named else {"color": BLUE, "alpha": 0.4}
            handles[fold] = _draw(losses, series(log, phase, "train", "loss"), **style)
            criterion = series(log, phase, "validation", "criterion")
            _draw(criteria, criterion, **style)
            if criterion:
                best = min(criterion, key=criterion.__getitem__)
                criteria.plot(best, criterion[best], "o", markersize=5, **style)
        _draw_terms(terms, next(log for log in logs.values() if phase in phases({"": log})), phase)
        titles = ("training loss", "validation criterion", "other terms")
        for ax, title in zip((losses, criteria, terms), titles, strict=True):
            ax.set_title(f"{plain(phase)}: {title}", size=10)
            ax.set_xlabel("Step")
            ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
            if not any(len(line.get_xdata()) for line in ax.lines):
                ax.set_axis_off()
                ax.text(0.5, 0.5, "None logged", color=GRAY, ha="center", transform=ax.transAxes)
    if named and len(logs) > 1:
        legend(figure, list(handles.values()), list(handles), loc="outside upper center", ncols=7)
    return figure


def _draw(ax: Axes, values: Mapping[int, float], **style: Any) -> Any:
    dot = "." if len(values) < 3 else ""
    return ax.plot(list(values), list(values.values()), marker=dot, linewidth=1.2, **style)[0]


def _draw_terms(ax: Axes, log: Log, phase: str) -> None:
    keys = dict.fromkeys(key for line in log for key in line if key not in _NOT_TERMS)
    terms = {key: values for key in keys if (values := series(log, phase, "train", key))}
    handles = [
        _draw(ax, values, color=color(i), linestyle=("-", "--", ":")[i % 3])
        for i, values in enumerate(terms.values())
    ]
    if any(abs(value) > 20 for values in terms.values() for value in values.values()):
        ax.set_yscale("symlog")
    if terms:
        legend(ax, handles, list(terms), fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
