"""The colours of every figure and page."""

from collections.abc import Sequence

from sleepjax.core import STAGE_NAMES

# Okabe and Ito's palette, which stays distinct in the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
VERMILION = "#D55E00"
INK, GRAY, PALE = "#222222", "#8C8C8C", "#E4E4E4"
LIT = "#FFF3C4"
"""Behind the time in which the lights are on."""

VIRIDIS = (
    "#440154",
    "#472D7B",
    "#3B528B",
    "#2C728E",
    "#21918C",
    "#28AE80",
    "#5EC962",
    "#ADDC30",
    "#FDE725",
)
"""Evenly spaced stops of Matplotlib's colour map, for drawing without Matplotlib."""

MARK_COLORS = {"flagged": VERMILION, "doubtful": GRAY, "disputed": GREEN, "differs": INK}
_SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION, INK)
_STAGE_COLORS = dict(zip(STAGE_NAMES, (ORANGE, SKY, BLUE, "#1B1B4B", PINK), strict=True))
_STAGE_COLORS |= {"Light": SKY, "Deep": _STAGE_COLORS["N3"], "NREM": BLUE, "Sleep": BLUE}


def color(i: int) -> str:
    """The colour of the i-th series. Colours repeat after seven."""
    return _SERIES[i % len(_SERIES)]


def colors(names: Sequence[str]) -> list[str]:
    """One colour for each name; sleep stages have the same ones in every figure."""
    if set(names) <= set(_STAGE_COLORS):
        return [_STAGE_COLORS[name] for name in names]
    return [color(i) for i in range(len(names))]
