"""What all figures share: markers, plain text, and figures that pyplot never sees."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleepjax.core.errors import require
from sleepjax.report.palette import INK

_MARKERS = "os^Dv*PX"
_LONGEST_LABEL = 48


class Picture(Figure):
    """A figure that shows in a notebook, where a plain one does only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def marker(i: int) -> str:
    return _MARKERS[i % len(_MARKERS)]


def plain(text: object) -> str:
    """``text`` as Matplotlib must get it to show it literally, on one short line."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    short = line if len(line) <= _LONGEST_LABEL else line[: _LONGEST_LABEL - 1] + "…"
    return short.replace("$", r"\$")


def grid(
    n_rows: int = 1, n_columns: int = 1, size: tuple[float, float] = (4.6, 3.6), **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes, (n_rows, n_columns), each about ``size`` inches."""
    require(n_rows and n_columns, "There is nothing to draw.")
    figure = Picture((size[0] * n_columns, size[1] * n_rows), layout="constrained")
    axes = figure.subplots(n_rows, n_columns, squeeze=False, **options)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(where: Axes | Figure, handles: Sequence, names: Sequence, **options: Any) -> None:
    """A frameless legend whose names stay text."""
    # Matplotlib before 3.10 drops a name that starts with an underscore.
    labels = [f" {text}" if text.startswith("_") else text for text in map(plain, names)]
    where.legend(handles, labels, **{"frameon": False, "fontsize": 9, **options})


def heat_map(
    ax: Axes, shade: np.ndarray, texts: Sequence[Sequence[str]], names: Sequence[str]
) -> None:
    """A square table of ``texts``, darker where ``shade`` (from 0 to 1) is higher."""
    ax.imshow(shade, cmap="Blues", vmin=0, vmax=1)
    for (row, column), value in np.ndenumerate(shade):
        ink = "white" if value > 0.6 else INK
        ax.text(column, row, texts[row][column], ha="center", va="center", color=ink, size=9)
    labels = [plain(name) for name in names]
    slanted = max(map(len, labels)) > 7
    ax.set_xticks(
        range(len(names)), labels, rotation=30 * slanted, ha="right" if slanted else "center"
    )
    ax.set_yticks(range(len(names)), labels)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
