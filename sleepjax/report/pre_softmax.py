"""Scatter plots of outputs before and after the softmax; a dot is an epoch."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sleepjax.core import STAGE_NAMES
from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax
from sleepjax.evaluation.embeddings import subsample
from sleepjax.evaluation.pre_softmax import deep_column, slow_wave_correlation, softmax_alignment
from sleepjax.report.palette import color, colors
from sleepjax.report.style import grid, plain

_MOST_DOTS = 5000
_SIDES: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "pre_softmax": ("Pre-softmax", np.asarray),
    "post_softmax": ("Probability", softmax),
}


def plot_softmax(
    models: Mapping[str, ArrayLike], class_names: Sequence[str] = STAGE_NAMES
) -> Figure:
    """Each class's probability against its pre-softmax value.

    Parameters
    ----------
    models : mapping of str to array, shape (n_epochs, n_classes)
        Each model's logits, by its name.
    class_names : sequence of str
        The name of each class, in the order of the columns.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each model and a column for each class.
    """
    figure, axes = grid(len(models), len(class_names), (2.3, 2.2), sharex="row", sharey=True)
    for row, (name, values) in zip(axes, models.items(), strict=True):
        logits = np.asarray(values)
        require(
            logits.shape[1:] == (len(class_names),),
            f"{name} must have shape (n_epochs, {len(class_names)}), got {logits.shape}.",
        )
        for ax, x, y, ink in zip(
            row, logits.T, softmax(logits).T, colors(class_names), strict=True
        ):
            _dots(ax, x, y, ink)
        row[0].set_ylabel(f"{plain(name)}\nProbability")
    for top, bottom, name in zip(axes[0], axes[-1], class_names, strict=True):
        top.set_title(plain(name), size=10)
        bottom.set_xlabel("Pre-softmax")
    return figure


def plot_alignment(
    models: Mapping[str, ArrayLike], class_names: Sequence[str] = STAGE_NAMES
) -> Figure:
    """Two models against each other for each class, before and after the softmax.

    Parameters
    ----------
    models : mapping of str to array, shape (n_epochs, n_classes)
        The logits of exactly two models for the same epochs, by their names.
    class_names : sequence of str
        The name of each class, in the order of the columns.

    Returns
    -------
    matplotlib.figure.Figure
        A column for each class, with Pearson's r in the titles.
    """
    require(len(models) == 2, f"Give the logits of two models, got {len(models)}.")
    (x_name, x), (y_name, y) = ((name, np.asarray(logits)) for name, logits in models.items())
    correlations = softmax_alignment(x, y, class_names)
    figure, axes = grid(2, len(class_names), (2.3, 2.4), sharex="row", sharey="row")
    for row, (side, (label, convert)) in zip(axes, _SIDES.items(), strict=True):
        for i, (name, ink) in enumerate(zip(class_names, colors(class_names), strict=True)):
            _dots(row[i], convert(x)[:, i], convert(y)[:, i], ink)
            row[i].set_title(f"{plain(name)}, r = {correlations[side][name]:.2f}", size=10)
            row[i].set_xlabel(plain(x_name))
        row[0].set_ylabel(f"{label}\n{plain(y_name)}")
    return figure


def plot_slow_waves(
    models: Mapping[str, ArrayLike], power: ArrayLike, stage: int | None = None
) -> Figure:
    """N3's pre-softmax value and probability against ``evaluation.slow_wave_power``.

    Parameters
    ----------
    models : mapping of str to array, shape (n_epochs, n_classes)
        Each model's logits, by its name.
    power : array, shape (n_epochs,)
        What :func:`~sleepjax.evaluation.slow_wave_power` gives. Epochs with a power of 0 are left
        out.
    stage : int, optional
        The column of deep sleep. By default N3 among five classes, and Deep among four.

    Returns
    -------
    matplotlib.figure.Figure
        A column for each model, with Pearson's r in the titles.
    """
    figure, axes = grid(2, len(models), (3.7, 2.8), sharex=True)
    power = np.asarray(power)
    for i, (name, logits) in enumerate(models.items()):
        deep = deep_column(np.asarray(logits), stage)
        correlations = slow_wave_correlation(logits, power, deep)
        for ax, (side, (label, convert)) in zip(axes[:, i], _SIDES.items(), strict=True):
            _dots(ax, power[power > 0], convert(np.asarray(logits))[power > 0, deep], color(i))
            ax.set(xscale="log", ylabel=label)
            ax.set_title(f"{plain(name)}, r = {correlations[side]:.2f}", size=10)
        axes[-1, i].set_xlabel("Power at 0.5–2 Hz")
    return figure


def _dots(ax: Axes, x: np.ndarray, y: np.ndarray, ink: str) -> None:
    shown = subsample(len(x), _MOST_DOTS)
    ax.scatter(x[shown], y[shown], s=4, color=ink, alpha=0.35, linewidths=0, rasterized=True)
