"""Telling from their labels that a user's epochs are not in order of time."""

import numpy as np

from sleepjax.core.errors import warn
from sleepjax.core.stages import UNSCORED
from sleepjax.data.store import Store

FEWEST = 200
"""The epochs that it takes to tell."""
REMEDY = "Keep each night's rows in order of time, or give epoch_index."


def warn_of_label_order(store: Store, name: str) -> None:
    """Warn if the labels of neighbours agree only by chance, or if each class comes in one run."""
    assert store.y is not None
    pairs = same = chance = 0.0
    is_sorted = []
    for start, stop in store.segments():
        y = store.y[start:stop][store.y[start:stop] != UNSCORED]
        counts, runs = np.bincount(y), 1 + np.count_nonzero(np.diff(y))
        if len(y) > 1:
            pairs, same = pairs + len(y) - 1, same + len(y) - runs
            chance += (counts * (counts - 1.0)).sum() / len(y)
        if len(y) >= FEWEST and np.count_nonzero(counts) > 2:
            is_sorted.append(runs == np.count_nonzero(counts))
    if is_sorted and all(is_sorted):
        warn(
            f"The rows of {name} are sorted by class. An epoch's neighbours then give its class "
            f"away, and scores on such rows are too high. {REMEDY}"
        )
    elif pairs - chance >= FEWEST / 2 and same - chance < 0.2 * (pairs - chance):
        warn(
            f"The rows of {name} seem shuffled: neighbours share a label hardly more often than by "
            f"chance, so the network can learn nothing from an epoch's context. {REMEDY}"
        )
