"""A night on one time axis: spectrogram, hypnogram and hypnodensity."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from sleepjax.core import EPOCH_S, STAGE_NAMES, Hypnodensity, Hypnogram, Recording
from sleepjax.core.errors import require
from sleepjax.core.filtering import runs
from sleepjax.core.hypnodensity import softmax
from sleepjax.core.stages import MERGED_STAGES
from sleepjax.evaluation.calibration import require_probabilities
from sleepjax.evaluation.inputs import scoring_for
from sleepjax.evaluation.pre_softmax import deep_column, slow_wave_correlation
from sleepjax.io.exports.common import ScoringLike
from sleepjax.report import timeline
from sleepjax.report.palette import BLUE, INK, MARK_COLORS, PALE, PINK, colors
from sleepjax.report.spectrogram import color_limits, spectrogram
from sleepjax.report.style import Picture, legend, plain

_EPOCH_H = EPOCH_S / 3600


def plot_night(
    hypnodensity: Hypnodensity,
    *,
    recording: Any = None,
    scoring: ScoringLike = None,
) -> Figure:
    """Draw the predicted hypnogram and the hypnodensity, marking flagged and doubtful epochs.

    Parameters
    ----------
    hypnodensity : Hypnodensity or StagedNight
        A model's output for the night.
    recording : any recording, optional
        Anything that :func:`~sleepjax.read_recording` takes; give an array as ``(array, rate)``.
        Adds the spectrogram of its first channel.
    scoring : any scoring, optional
        Anything that :func:`~sleepjax.read_scoring` takes. One that has times is aligned by them,
        and finer stages are merged. Adds the scorer's hypnogram, and marks where the model differs.

    Returns
    -------
    matplotlib.figure.Figure
        Panels on one time axis, which is the clock if the start is known.
    """
    recording, scoring = timeline.companions(hypnodensity, recording, scoring)
    n, names = len(hypnodensity), hypnodensity.class_names
    predicted = hypnodensity.hypnogram
    marks = timeline.marks(hypnodensity, scoring)
    heights = {} if recording is None else {"spectrogram": 1.7}
    if scoring is not None:
        heights["scoring"] = 1.15
    heights |= {"model": 1.15, "density": 1.6, "marks": 0.19 * len(marks)}
    start = timeline.start_time(hypnodensity, recording, scoring)
    figure, panels, edges = _panels(list(heights.values()), n, start)
    axes = dict(zip(heights, panels, strict=True))
    if recording is not None:
        _draw_spectrogram(axes["spectrogram"], edges, recording, hypnodensity.has_signal)
    if scoring is not None:
        _draw_hypnogram(axes["scoring"], edges, scoring, "Scoring")
    _draw_hypnogram(axes["model"], edges, predicted, "Model")
    probabilities = hypnodensity.probabilities * hypnodensity.has_stage[:, None]
    _draw_density(axes["density"], edges, probabilities, names, "Probability")
    _draw_legend(axes["density"], names, no_signal=not hypnodensity.has_stage.all())
    _draw_marks(axes["marks"], edges, marks)
    return figure


def plot_hypnodensities(
    panels: Mapping[str, ArrayLike],
    *,
    class_names: Sequence[str] = STAGE_NAMES,
    scoring: ScoringLike = None,
) -> Figure:
    """Stack several hypnodensities of one night: models, a consensus, a true mixture.

    Parameters
    ----------
    panels : mapping of str to array, shape (n_epochs, n_classes)
        The probabilities to draw, by title. A row of zeros leaves a gap.
    class_names : sequence of str
        The name of each class, in the order of the columns.
    scoring : any scoring, optional
        Anything that :func:`~sleepjax.read_scoring` takes. One that has times is aligned by them,
        and finer stages are merged. It goes underneath.

    Returns
    -------
    matplotlib.figure.Figure
        Panels on one time axis.
    """
    arrays = {title: np.asarray(values) for title, values in panels.items()}
    require(arrays, "There is nothing to draw.")
    n = len(next(iter(arrays.values())))
    for title, values in arrays.items():
        shape = (n, len(class_names))
        require(values.shape == shape, f"{title} must have shape {shape}, got {values.shape}.")
        require_probabilities(values[values.sum(-1) != 0], title)
    scoring = None if scoring is None else scoring_for(scoring, n, class_names)
    heights = [1.5] * len(arrays) + [1.15] * (scoring is not None)
    figure, axes, edges = _panels(heights, n, scoring.start if scoring else None)
    for ax, (title, values) in zip(axes, arrays.items(), strict=False):
        _draw_density(ax, edges, values, class_names, title)
    _draw_legend(axes[0], class_names, no_signal=False)
    if scoring is not None:
        _draw_hypnogram(axes[-1], edges, scoring, "Scoring")
    return figure


def plot_slow_wave_night(
    logits: ArrayLike, power: ArrayLike, *, scoring: ScoringLike = None, stage: int | None = None
) -> Figure:
    """Slow-wave power through one night, over N3's pre-softmax value and its probability.

    Parameters
    ----------
    logits : array, shape (n_epochs, n_classes)
        A model's output before the softmax.
    power : array, shape (n_epochs,)
        What :func:`~sleepjax.evaluation.slow_wave_power` gives. Epochs with a power of 0 are left
        out.
    scoring : any scoring, optional
        Anything that :func:`~sleepjax.read_scoring` takes. One that has times is aligned by them,
        and finer stages are merged. The epochs that it gives to ``stage`` are shaded.
    stage : int, optional
        The column of deep sleep. By default N3 among five classes, and Deep among four.

    Returns
    -------
    matplotlib.figure.Figure
        Three panels on one time axis.
    """
    logits, power = np.asarray(logits), np.asarray(power, float)
    stage, n_classes = deep_column(logits, stage), logits.shape[1]
    if scoring is not None:
        usual = MERGED_STAGES.get(n_classes) or map(str, range(n_classes))
        own = getattr(scoring, "class_names", ())
        scoring = scoring_for(scoring, len(power), own if len(own) == n_classes else tuple(usual))
    r = slow_wave_correlation(logits, power, stage)
    rows = {
        "Power": np.where(power > 0, power, np.nan),
        f"Pre-softmax\nr = {r['pre_softmax']:.2f}": logits[:, stage],
        f"Probability\nr = {r['post_softmax']:.2f}": softmax(logits)[:, stage],
    }
    figure, axes, edges = _panels([1.3] * 3, len(power), scoring.start if scoring else None)
    for ax, (title, values) in zip(axes, rows.items(), strict=True):
        ax.plot(edges[:-1] + _EPOCH_H / 2, values, color=BLUE, linewidth=0.8)
        ax.set_ylabel(title)
        ax.yaxis.set_label_coords(-0.052, 0.5)
        if scoring is not None:
            spans = _spans(edges, scoring.stages == stage)
            ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), color=PALE, lw=0)
    axes[0].set_yscale("log")
    return figure


def _panels(
    heights: Sequence[float], n_epochs: int, start: datetime | None
) -> tuple[Figure, list[Axes], np.ndarray]:
    """Panels of these heights in inches, and the epochs' edges in hours from the start.

    The margins are fixed, because an automatic layout draws everything twice.
    """
    ticks = timeline.ticks(n_epochs, start)
    edges = np.arange(n_epochs + 1) * _EPOCH_H
    gap, bottom = 0.2, 0.52
    total = sum(heights) + gap * len(heights) + bottom
    figure, axes, top = Picture((11, total)), [], total
    for height in heights:
        top -= gap + height
        axes.append(figure.add_axes((0.085, top / total, 0.805, height / total)))
        axes[-1].spines[["top", "right"]].set_visible(False)
    for ax in axes:
        if ax is not axes[0]:
            ax.sharex(axes[0])
        ax.tick_params(labelsize=9, labelbottom=ax is axes[-1])
        ax.yaxis.set_label_coords(-0.07, 0.5)
    axes[0].set_xlim(edges[0], edges[-1])
    axes[0].set_xticks([place * _EPOCH_H for place in ticks], list(ticks.values()))
    axes[-1].set_xlabel(timeline.axis_title(start))
    return figure, axes, edges


def _draw_spectrogram(
    ax: Axes, edges: np.ndarray, recording: Recording, has_signal: np.ndarray
) -> None:
    freqs, decibels = spectrogram(recording.data[:, 0], recording.sfreq, len(has_signal))
    decibels[~has_signal] = np.nan
    ax.set(facecolor=PALE, ylabel="Frequency (Hz)")
    title = plain(recording.ch_names[0])
    ax.text(0, 1.02, title, transform=ax.transAxes, size=9, va="bottom")
    if np.isnan(decibels).all():
        ax.set_yticks([])
        ax.text(0.5, 0.5, "No signal", transform=ax.transAxes, ha="center", va="center")
        return
    low, high = color_limits(decibels)
    image = ax.imshow(
        decibels.T,
        cmap="viridis",
        vmin=low,
        vmax=high,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(edges[0], edges[-1], freqs[0] / 2, freqs[-1] + freqs[0] / 2),
    )
    bar = ax.inset_axes((1.015, 0, 0.012, 1))
    ax.figure.colorbar(image, cax=bar, label="dB re 1 µV²/Hz")
    bar.tick_params(labelsize=9)


def _draw_hypnogram(ax: Axes, edges: np.ndarray, hypnogram: Hypnogram, title: str) -> None:
    order, depth = timeline.depths(hypnogram)
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(depth, 2), color=INK, linewidth=0.9)
    if "REM" in order:
        row = order.index("REM")
        ax.broken_barh(_spans(edges, depth == row), (row - 0.2, 0.4), color=PINK, zorder=3, lw=0)
    ax.broken_barh(_spans(edges, np.isnan(depth)), (-0.5, len(order)), color=PALE, lw=0)
    ax.set_yticks(range(len(order)), [plain(name) for name in order])
    ax.set(ylim=(len(order) - 0.5, -0.5), ylabel=title)


def _draw_density(
    ax: Axes, edges: np.ndarray, probabilities: np.ndarray, names: Sequence[str], title: str
) -> None:
    tops = np.repeat(timeline.stacked(probabilities), 2, axis=0)
    times = np.r_[edges[0], np.repeat(edges, 2)[1:-1], edges[-1]]
    for top, color in zip(tops.T, colors(names), strict=True):
        ax.fill_between(times, np.r_[0, top, 0], color=color, linewidth=0)
    ax.set(ylim=(0, 1), yticks=[0, 0.5, 1], ylabel=plain(title), facecolor=PALE)


def _draw_legend(ax: Axes, names: Sequence[str], no_signal: bool) -> None:
    entries = [*zip(names, colors(names), strict=True), *[("no signal", PALE)] * no_signal]
    handles = [Patch(color=color) for _, color in entries]
    place = {"loc": "upper left", "bbox_to_anchor": (1.005, 1.05), "handlelength": 1}
    legend(ax, handles, [name for name, _ in entries], **place)


def _draw_marks(ax: Axes, edges: np.ndarray, marks: Mapping[str, np.ndarray]) -> None:
    for row, (name, mask) in enumerate(marks.items()):
        ax.broken_barh(_spans(edges, mask), (row - 0.38, 0.76), color=MARK_COLORS[name], lw=0.3)
    ax.set_yticks(range(len(marks)), list(marks))
    ax.set_ylim(len(marks) - 0.4, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def _spans(edges: np.ndarray, mask: np.ndarray) -> list[tuple[float, float]]:
    return [(edges[start], edges[stop] - edges[start]) for start, stop in runs(mask)]
