"""Figures of how far probabilities can be trusted. Each compares models given by name."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sleepjax.evaluation import calibration
from sleepjax.evaluation.divergence import cross_compare, entropy
from sleepjax.evaluation.review import review_gain, trust_roc
from sleepjax.io.exports.common import ScoringLike
from sleepjax.report.palette import GRAY, color
from sleepjax.report.style import grid, heat_map, legend, marker, plain


def plot_reliability(models: Mapping[str, ArrayLike], y: ScoringLike, n_bins: int = 15) -> Figure:
    """A reliability diagram: accuracy against confidence, over each bin's share of the epochs.

    Parameters
    ----------
    models : mapping of str to array, shape (n_epochs, n_classes)
        Each model's probabilities, by its name.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.
    n_bins : int
        How many bins of equal width the confidence falls into.

    Returns
    -------
    matplotlib.figure.Figure
        The legend has each model's expected calibration error.
    """
    figure, ((top,), (bottom,)) = grid(2, size=(4.6, 2.6), sharex=True, height_ratios=(4, 1))
    top.plot([0, 1], [0, 1], ":", color=GRAY)
    handles, names = [], []
    for i, (name, probabilities) in enumerate(models.items()):
        curve = calibration.reliability_curve(probabilities, y, n_bins)
        style = {"color": color(i), "marker": marker(i), "markersize": 4}
        handles += top.plot(curve.confidence, curve.accuracy, **style)
        bottom.plot(curve.confidence, curve.n_epochs / curve.n_epochs.sum(), **style)
        error = calibration.expected_calibration_error(probabilities, y, n_bins)
        names.append(f"{name} (ECE {error:.3f})")
    top.set(ylabel="Accuracy", xlim=(0, 1.02), ylim=(0, 1.02))
    bottom.set(xlabel="Confidence", ylabel="Share", ylim=(0, None))
    legend(figure, handles, names, loc="outside upper center")
    return figure


def plot_trust(models: Mapping[str, ArrayLike], y: ScoringLike) -> Figure:
    """Confidence when right and wrong, the ROC of trusting low entropy, and the gain of review.

    Parameters
    ----------
    models : mapping of str to array, shape (n_epochs, n_classes)
        Each model's probabilities, by its name.
    y : array of shape (n_epochs,), or any scoring
        Class indices, of which -1 is left out; or anything that :func:`~sleepjax.read_scoring`
        takes.

    Returns
    -------
    matplotlib.figure.Figure
        Three panels, with a colour for each model.
    """
    figure, ((boxes, roc, review),) = grid(1, 3, size=(4, 3.7))
    roc.plot([0, 1], [0, 1], ":", color=GRAY)
    handles, names = [], []
    for i, (name, values) in enumerate(models.items()):
        probabilities, scored = calibration.scored_probabilities(values, y)
        confidence, right = probabilities.max(-1), probabilities.argmax(-1) == scored
        curve, gain = trust_roc(probabilities, scored), review_gain(probabilities, scored)
        boxes.boxplot(
            [confidence[right], confidence[~right]],
            positions=np.arange(2) + 0.8 * ((i + 0.5) / len(models) - 0.5),
            widths=0.6 / len(models),
            showfliers=False,
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": color(i)},
            medianprops={"color": "white"},
        )
        handles += roc.plot(curve.false_positive_rate, curve.true_positive_rate, color=color(i))
        names.append(f"{name} (AUC {curve.auc:.2f})")
        review.plot(np.linspace(0, 1, len(gain)), gain, color=color(i))
    boxes.set(xticks=[0, 1], xticklabels=["Right", "Wrong"], ylabel="Confidence")
    roc.set(xlabel="Share of wrong epochs trusted", ylabel="Share of right epochs trusted")
    review.set(xlabel="Share reviewed, least confident first", ylabel="Accuracy after review")
    legend(roc, handles, names, loc="lower right")
    return figure


def plot_entropy(models: Mapping[str, ArrayLike]) -> Figure:
    """The distribution of each model's entropy over the epochs.

    Parameters
    ----------
    models : mapping of str to array, shape (n_epochs, n_classes)
        Each model's probabilities, by its name.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram in nats for each model.
    """
    figure, ((ax,),) = grid()
    handles, names = [], []
    for i, (name, probabilities) in enumerate(models.items()):
        values = entropy(probabilities)
        counts, edges = np.histogram(values, 30, (0, np.log(np.shape(probabilities)[-1]) + 1e-6))
        handles.append(ax.stairs(counts / len(values), edges, color=color(i), linewidth=1.5))
        names.append(f"{name} (mean {values.mean():.2f})")
    ax.set(xlabel="Entropy (nats)", ylabel="Share of epochs")
    legend(ax, handles, names)
    return figure


def plot_cross_comparison(
    mixture: ArrayLike,
    predictions: Mapping[float, ArrayLike],
    recordings: ArrayLike | None = None,
    *,
    title: str = "Median KL (nats); darker is nearer",
) -> Figure:
    """The table of ``evaluation.cross_compare``, shaded on a log scale.

    Parameters
    ----------
    mixture : array, shape (n_epochs, n_classes)
        Each class's true share of each epoch, as a simulator knows it.
    predictions : mapping of float to array, shape (n_epochs, n_classes)
        The probabilities of the model that was trained on each τ.
    recordings : array, shape (n_epochs,), optional
        The name of each epoch's recording. By default they are all of one.
    title : str
        The line above the table.

    Returns
    -------
    matplotlib.figure.Figure
        Rows are the τ of the reference, and columns that of the training labels.
    """
    figure, ((ax,),) = grid(size=(4.4, 4.2))
    table = cross_compare(mixture, predictions, recordings)
    logs = np.log(np.maximum(table, 1e-6))
    texts = [[f"{value:.2g}" for value in row] for row in table]
    names = [f"{tau:g}" if tau else "0+" for tau in predictions]
    heat_map(ax, (logs.max() - logs) / (np.ptp(logs) or 1), texts, names)
    ax.set(xlabel="τ of the training labels", ylabel="τ of the reference")
    ax.set_title(plain(title), size=10)
    return figure
