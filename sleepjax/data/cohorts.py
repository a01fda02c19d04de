"""Several stores as one, in which each person keeps their cohort. No signal is copied."""

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import UNSCORED
from sleepjax.core.config import differences, to_dict
from sleepjax.core.errors import require, warn
from sleepjax.data.store import Store

StoreLike = str | Path | Store
Stores = StoreLike | Sequence[StoreLike] | Mapping[str, StoreLike]


def open_cohorts(stores: Stores) -> dict[str, Store]:
    """The stores by name. One that has none is named after its folder, or else its place."""
    is_several = isinstance(stores, Mapping | list | tuple)
    given: Any = list(stores.values()) if isinstance(stores, Mapping) else stores
    if not is_several or not all(isinstance(each, StoreLike) for each in given):
        return {"": Store.open(stores)}  # type: ignore[arg-type]
    require(given, "The list of stores is empty. Give at least one.")
    opened = [Store.open(each) for each in given]
    if isinstance(stores, Mapping):
        return dict(zip(map(str, stores), opened, strict=True))
    paths = [store.path.absolute() if store.path else None for store in opened]
    for depth in (-1, -2):  # a/store and b/store are cohorts a and b.
        names = [(p.parts[depth:] or "/")[0] if p else f"cohort-{i}" for i, p in enumerate(paths)]
        if len(set(names)) == len(names):
            return dict(zip(names, opened, strict=True))
    return {f"cohort-{i}": store for i, store in enumerate(opened)}


def join(cohorts: Mapping[str, Store]) -> Store:
    """One store of all the cohorts' nights.

    If a name of a person, or of a night, is in two cohorts, all such become ``cohort/name``.
    """
    (first_name, first), *others = cohorts.items()
    if not others:
        return first
    for name, store in others:
        _require_alike(first_name, first, name, store)
    repeats = {
        kind: any(n > 1 for n in Counter(_names(cohorts, kind)).values())
        for kind in ("subject", "name")
    }
    stores, nights, people, offset = list(cohorts.values()), [], {}, 0
    for cohort, store in cohorts.items():
        for night in store.nights:
            names = {k: f"{cohort}/" * repeats[k] + getattr(night, k) for k in repeats}
            start, stop = night.start + offset, night.stop + offset
            nights.append(dataclasses.replace(night, **names, start=start, stop=stop))
            people[names["subject"]] = cohort
        offset += len(store.x)
    labels = [np.full(len(s.x), UNSCORED, np.int8) if s.y is None else s.y for s in stores]
    common = [key for key in first.annotations if all(key in s.annotations for s in stores)]
    signal: Any = _Stacked([store.x for store in stores])
    return Store(
        spec=first.spec,
        nights=tuple(nights),
        x=signal,
        y=np.concatenate(labels),
        flags=np.concatenate([store.flags for store in stores]),
        epoch_index=np.concatenate([store.epoch_index for store in stores]),
        annotations={k: np.concatenate([s.annotations[k] for s in stores]) for k in common},
        preprocessing=first.preprocessing,
        simulated=any(store.simulated for store in stores),
        digest=hashlib.sha256(repr([s.fingerprint() for s in stores]).encode()).hexdigest(),
        cohorts=people,
    )


def people_by_cohort(store: Store) -> dict[str, tuple[str, ...]]:
    """The selected people of each cohort, in the order in which the cohorts were given."""
    people = [person for person in store.subjects if person in store.cohorts]
    found = {
        cohort: tuple(person for person in people if store.cohorts[person] == cohort)
        for cohort in dict.fromkeys(store.cohorts.values())
    }
    return {cohort: own for cohort, own in found.items() if own}


def own_name(store: Store, person: str) -> str:
    """What a person is called in their own cohort's store."""
    return person.removeprefix(f"{store.cohorts[person]}/") if person in store.cohorts else person


def _names(cohorts: Mapping[str, Store], kind: str) -> list[str]:
    return [name for s in cohorts.values() for name in {getattr(n, kind) for n in s.nights}]


def _require_alike(first_name: str, first: Store, name: str, store: Store) -> None:
    ours, theirs = first.spec, store.spec
    both = f"Cohorts {first_name} and {name}"
    require(
        ours.class_names == theirs.class_names,
        f"{both} have other classes: {', '.join(ours.class_names)} against "
        f"{', '.join(theirs.class_names)}. Merge the stages of both with --classes.",
    )
    require(
        (ours.shape, ours.feature_names) == (theirs.shape, theirs.feature_names),
        f"{both} cannot be joined: one holds {ours}, and the other {theirs}"
        + (", with other names" if ours.shape == theirs.shape else "")
        + ". Prepare them with the same --sfreq and number of channels, or the same features.",
    )
    require(
        ours.normalized == theirs.normalized,
        f"{both} cannot be joined: one is scaled, and the other in µV. Prepare them alike.",
    )
    moved = [
        c for i, c in enumerate(theirs.ch_names) if c in ours.ch_names and ours.ch_names[i] != c
    ]
    require(
        not moved,
        f"{both} have {', '.join(moved)} in other places. Give --channel in the same order.",
    )
    if changes := differences(to_dict(first.preprocessing), to_dict(store.preprocessing)):
        warn(
            f"{both} were preprocessed differently ({'; '.join(changes[:3])}). The model will "
            f"read new recordings as {first_name} was prepared."
        )


class _Stacked:
    """Arrays one after another along their first axis, of which only the wanted rows are read."""

    def __init__(self, parts: Sequence[np.ndarray]) -> None:
        self._parts, self._starts = parts, np.cumsum([0, *map(len, parts)])
        self.shape, self.dtype = (int(self._starts[-1]), *parts[0].shape[1:]), parts[0].dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        return self.take(np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows)

    def take(self, rows: np.ndarray, axis: int = 0, mode: str = "clip") -> np.ndarray:
        """As ``ndarray.take`` with these defaults."""
        assert axis == 0 and mode == "clip"
        rows = np.clip(rows, 0, len(self) - 1)
        found = np.empty(rows.shape + self.shape[1:], self.dtype)
        for part, start in zip(self._parts, self._starts, strict=False):
            own = (rows >= start) & (rows < start + len(part))
            found[own] = part[rows[own] - start]
        return found
