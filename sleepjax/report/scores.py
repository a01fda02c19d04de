"""Figures of scores: confusion, comparisons between methods, and sweeps over an option."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sleepjax.core import STAGE_NAMES
from sleepjax.core.errors import require
from sleepjax.evaluation.agreement import scores
from sleepjax.report.palette import BLUE, GRAY, color
from sleepjax.report.style import grid, heat_map, legend, marker, plain


def plot_confusion(
    confusion: ArrayLike | Mapping[str, Any], class_names: Sequence[str] = STAGE_NAMES
) -> Figure:
    """A confusion matrix, with each count's share of its row (the scorer's class).

    Parameters
    ----------
    confusion : array of shape (n_classes, n_classes), or Scores
        Epochs by scored class (rows) and predicted class (columns).
    class_names : sequence of str
        The name of each row and column. ``Scores`` bring their own.

    Returns
    -------
    matplotlib.figure.Figure
        Each cell has its share and its count.
    """
    if isinstance(confusion, Mapping):
        confusion, class_names = confusion["confusion"], list(confusion["per_stage_f1"])
    counts = np.array(scores(np.asarray(confusion), class_names)["confusion"])
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    texts = [
        [
            f"{share:.0%}\n{count:,}" if row.any() else "–"
            for count, share in zip(row, parts, strict=True)
        ]
        for row, parts in zip(counts, shares, strict=True)
    ]
    side = max(3.6, 1.2 + 0.62 * len(counts))
    figure, ((ax,),) = grid(size=(side, side))
    heat_map(ax, shares, texts, class_names)
    ax.set(xlabel="Predicted", ylabel="Scored")
    return figure


def plot_sweep(
    x: Sequence[float] | Sequence[str],
    series: Mapping[str, ArrayLike],
    *,
    xlabel: str = "",
    ylabel: str = "Macro-F1",
    bars: bool = False,
) -> Figure:
    """Scores against the values of an option, or against the names of variants.

    Parameters
    ----------
    x : sequence
        The values, which are spaced evenly, so that 0, 1e-6 and 1 can share an axis.
    series : mapping of str to array, shape (len(x),) or (len(x), n_seeds)
        With several seeds, the mean and the standard deviation are drawn. NaN leaves a gap.
    xlabel, ylabel : str
        The names of the option and of the score.
    bars : bool
        Draw grouped bars from 0 instead of lines.

    Returns
    -------
    matplotlib.figure.Figure
        A line or a set of bars for each series.
    """
    require(len(x) and series, "There is nothing to draw.")
    figure, ((ax,),) = grid(size=(max(5.2, 0.55 * len(x)), 3.6))
    places, width, handles = np.arange(len(x)), 0.8 / len(series), []
    for i, (name, values) in enumerate(series.items()):
        table = np.asarray(values, float)
        require(table.shape[:1] == (len(x),), f"{name} must have a row for each of {len(x)} x.")
        table = table.reshape(len(x), -1)
        mean, spread = table.mean(1), table.std(1, ddof=1) if table.shape[1] > 1 else None
        style = {"yerr": spread, "color": color(i), "capsize": 2}
        if bars:
            hatch = "//" * (i // 7)
            handles.append(
                ax.bar(places - 0.4 + (i + 0.5) * width, mean, width, hatch=hatch, **style)
            )
        else:
            handles.append(ax.errorbar(places, mean, marker=marker(i), **style))
    labels = [plain(value if isinstance(value, str) else f"{value:g}") for value in x]
    slant = {"rotation": 35, "ha": "right"} if sum(map(len, labels)) > 36 else {}
    ax.set_xticks(places, labels, **slant)
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    if len(series) > 1:
        legend(figure, handles, list(series), loc="outside upper center", ncols=3)
    return figure


def plot_subjects(methods: Mapping[str, Mapping[str, float]], ylabel: str = "Macro-F1") -> Figure:
    """Each person's score under each method, joined by a line, and the means.

    Parameters
    ----------
    methods : mapping of str to mapping of str to float
        Each method's scores by person, as :func:`~sleepjax.evaluation.subject_scores` gives them.
    ylabel : str
        The name of the score.

    Returns
    -------
    matplotlib.figure.Figure
        A column for each method.
    """
    people = sorted({person for scores in methods.values() for person in scores})
    require(people, "There is nothing to draw.")
    table = np.array([[own.get(person, np.nan) for person in people] for own in methods.values()])
    figure, ((ax,),) = grid(size=(max(4.2, 1.0 * len(methods)), 3.6))
    each = ax.plot(table, ".-", color=GRAY, alpha=0.6, linewidth=0.7)
    mean = ax.plot(np.nanmean(table, 1), "o-", color=BLUE, linewidth=2)
    ax.set_xticks(range(len(methods)), [plain(name) for name in methods])
    ax.set(xlim=(-0.4, len(methods) - 0.6), ylabel=plain(ylabel))
    legend(figure, [each[0], *mean], ["One person", "Mean"], loc="outside upper center", ncols=2)
    return figure
