"""Maps of embeddings by stage, by person and by domain."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sleepjax.core import STAGE_NAMES, UNSCORED
from sleepjax.core.errors import require
from sleepjax.evaluation.embeddings import Projection, as_embeddings, project, subsample
from sleepjax.evaluation.inputs import as_labels
from sleepjax.io.exports.common import ScoringLike
from sleepjax.report.palette import PALE, color, colors
from sleepjax.report.style import grid, legend, marker, plain

_METHOD_NAMES = {"tsne": "t-SNE", "umap": "UMAP", "pca": "PCA"}
_MOST_NAMED_GROUPS = 24


def plot_embeddings(
    models: Mapping[str, ArrayLike],
    y: ScoringLike,
    subjects: ArrayLike,
    *,
    class_names: Sequence[str] = STAGE_NAMES,
    method: Projection = "tsne",
    at_most: int = 2000,
    seed: int = 0,
) -> Figure:
    """Project each model's embeddings of the same epochs, and colour them by stage and by person.

    Parameters
    ----------
    models : mapping of str to array, shape (n_epochs, n_features)
        Each model's embeddings, by its name.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is drawn in grey; or anything that :func:`~sleepjax.read_scoring`
        takes.
    subjects : array, shape (n_epochs,)
        Whose epoch each is. Any names will do, such as "seen" and "unseen".
    class_names : sequence of str
        The name of each class, by its index.
    method : {"tsne", "umap", "pca"}
        The projection onto a plane.
    at_most : int
        How many epochs, chosen at random, are projected.
    seed : int
        Seeds the choice of epochs and the projection.

    Returns
    -------
    matplotlib.figure.Figure
        A row of two maps for each model.
    """
    y, subjects = as_labels(y, tuple(class_names)), np.asarray(subjects)
    require(subjects.shape == y.shape, f"Got {subjects.size} subjects for {len(y)} epochs.")
    shown = subsample(len(y), at_most, seed)
    names, person = np.unique(subjects[shown], return_inverse=True)
    figure, axes = grid(len(models), 2, (5.2, 4))
    for (left, right), (name, values) in zip(axes, models.items(), strict=True):
        z = as_embeddings(values)
        require(len(z) == len(y), f"{name} has {len(z)} embeddings for {len(y)} epochs.")
        points = project(z[shown], method, seed)
        title = f"{plain(name)}, {_METHOD_NAMES[method]}"
        _draw_groups(left, points, y[shown], class_names, f"{title} by stage")
        _draw_groups(right, points, person, list(map(str, names)), f"{title} by person")
    return figure


def plot_domains(
    models: Mapping[str, tuple[ArrayLike, ArrayLike]],
    source_y: ScoringLike | None = None,
    target_y: ScoringLike | None = None,
    *,
    class_names: Sequence[str] = STAGE_NAMES,
    method: Projection = "tsne",
    at_most: int = 1000,
    seed: int = 0,
) -> Figure:
    """Project source and target together, a row for each model: before and after, say.

    Parameters
    ----------
    models : mapping of str to (source, target)
        Embeddings, each (n_epochs, n_features).
    source_y, target_y : array of shape (n_epochs,), or any scoring, optional
        Each adds a panel that shows the stages of its domain, with the other in grey.
    class_names : sequence of str
        The name of each class, by its index.
    method : {"tsne", "umap", "pca"}
        The projection onto a plane.
    at_most : int
        How many epochs of each domain are projected.
    seed : int
        Seeds the choice of epochs and the projection.

    Returns
    -------
    matplotlib.figure.Figure
        The first map of each row is coloured by domain.
    """
    domains = ("Source", "Target")
    labels = {
        side: as_labels(y, tuple(class_names))
        for side, y in enumerate((source_y, target_y))
        if y is not None
    }
    figure, axes = grid(len(models), 1 + len(labels), (4.6, 3.7))
    for row, (name, pair) in zip(axes, models.items(), strict=True):
        source, target = parts = [as_embeddings(z) for z in pair]
        require(source.shape[1] == target.shape[1], f"{name}: source and target differ in width.")
        shown = [subsample(len(z), at_most, seed) for z in parts]
        domain = np.repeat([0, 1], [len(rows) for rows in shown])
        points = project(np.r_[source[shown[0]], target[shown[1]]], method, seed)
        _draw_groups(row[0], points, domain, domains, f"{plain(name)}, {_METHOD_NAMES[method]}")
        for ax, (side, y) in zip(row[1:], labels.items(), strict=True):
            require(len(y) == len(parts[side]), f"{domains[side]} needs one stage an embedding.")
            stages = np.full(len(points), UNSCORED)
            stages[domain == side] = y[shown[side]]
            _draw_groups(ax, points, stages, class_names, f"{domains[side]} stages")
    return figure


def plot_information(models: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> Figure:
    """Subject against superfluous information.

    Parameters
    ----------
    models : mapping of str to (superfluous, subject)
        In nats: two numbers for each model, or two lists with an item for each fold.

    Returns
    -------
    matplotlib.figure.Figure
        A scatter plot with a marker for each model.
    """
    figure, ((ax,),) = grid(size=(5.4, 3.6))
    handles = [
        ax.scatter(*pair, color=color(i), marker=marker(i))
        for i, pair in enumerate(models.values())
    ]
    ax.set(xlabel="Superfluous information (nats)", ylabel="Subject information (nats)")
    legend(figure, handles, list(models), loc="outside right upper")
    return figure


def _draw_groups(
    ax: Axes, points: np.ndarray, groups: np.ndarray, names: Sequence[str], title: str
) -> None:
    ax.scatter(
        points[groups == UNSCORED, 0], points[groups == UNSCORED, 1], s=7, color=PALE, linewidths=0
    )
    # Groups take turns, or the last would hide the others just where they are well mixed.
    turns = max(_MOST_NAMED_GROUPS // len(names), 1)
    for turn in range(turns):
        (x, y), own = points[turn::turns].T, groups[turn::turns]
        handles = [
            ax.scatter(x[own == i], y[own == i], s=9, color=ink, marker=marker(i), alpha=0.65, lw=0)
            for i, ink in enumerate(colors(names))
        ]
    ax.set_title(title, size=10)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    if len(names) <= _MOST_NAMED_GROUPS:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + (len(names) > 12)}
        legend(ax, handles, names, markerscale=2.2, handletextpad=0.1, columnspacing=0.3, **place)
