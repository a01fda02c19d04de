"""A store at a glance: a row for each night, as a table or in a notebook."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sleepjax.core import UNSCORED
from sleepjax.core.tables import html_table

if TYPE_CHECKING:
    from sleepjax.data.store import Night, Store

_MOST_SHOWN = 10


def night_row(store: "Store", night: "Night") -> dict[str, Any]:
    """Whose night it is, and how many epochs it has in each class and without a signal."""
    n, names = night.stop - night.start, store.spec.class_names
    y = np.full(n, UNSCORED) if store.y is None else store.y[night.rows]
    unscored, *counts = np.bincount(y.astype(int) + 1, minlength=len(names) + 1).tolist()
    return {
        "night": night.name,
        "subject": night.subject,
        **({"cohort": store.cohorts.get(night.subject)} if store.cohorts else {}),
        "n_epochs": n,
        **dict(zip(names, counts, strict=True)),
        "unscored": unscored,
        "rejected": int(np.sum(~store.has_signal(night.rows))),
    }


def store_html(store: "Store") -> str:
    rows = [night_row(store, night) for night in store.nights[:_MOST_SHOWN]]
    more = f". The first {len(rows)} nights:" * (len(rows) < len(store.nights))
    return html_table(rows, repr(store)[1:-1] + ", simulated" * store.simulated + more)
