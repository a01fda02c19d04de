"""Telling from the names of nights that they belong to a public cohort that a model trained on."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from sleepjax.core.errors import warn
from sleepjax.data.store import Store

_NAMES = {
    "Sleep-EDF": r"(?:^|[^a-z0-9])(?:sc4|st7)\d\d(?!\d\d)",
    "SHHS": r"shhs[12]-\d",
    "MESA": r"mesa-sleep-\d",
    "MrOS": r"mros-visit\d",
    "MASS": r"(?<!\d)01-0[1-5]-00\d\d",
    "DOD-H": r"dod[-_]?h\b",
    "DOD-O": r"dod[-_]?o\b",
    "ABC": r"abc-(?:baseline|month)",
    "CCSHS": r"ccshs-trec",
    "CFS": r"cfs-visit\d",
    "CHAT": r"chat-(?:baseline|followup)",
    "DCSM": r"\btp[0-9a-f]{8}_[0-9a-f]{4}_",
    "HomePAP": r"homepap-",
    "PhysioNet 2018": r"\btr\d\d-\d{4}\b",
    "SOF": r"sof-visit",
}


def warn_if_seen(provenance: Mapping[str, Any], names: Iterable[str]) -> tuple[str, ...]:
    """Warn of each of a model's ``cohorts`` that any of these nights or files seems to be from."""
    names, found = list(names), []
    for cohort in filter(_NAMES.__contains__, provenance.get("cohorts", ())):
        if name := next((n for n in names if re.search(_NAMES[cohort], n, re.IGNORECASE)), None):
            found.append(
                f"The model was trained on {cohort}, and {name} is named like its nights. If it "
                "is one of them, the scores are too high."
            )
            warn(found[-1])
    return tuple(found)


def store_names(store: Store) -> list[str]:
    """What may tell a store's cohort: the names of its nights, its people and its folder."""
    names = [name for night in store.nights for name in (night.name, night.subject)]
    return [] if store.simulated else [*names, store.path.name if store.path else ""]
