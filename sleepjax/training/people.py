"""Who is who in a run's stores, by what their nights hold and whatever they are called."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from sleepjax.data.cohorts import own_name
from sleepjax.data.store import Night, Store

Side = Literal["source", "target"]
_SAMPLED = 32
"""Epochs of a night that are read, so that a large store is not."""


def night_digest(store: Store, night: Night) -> str | None:
    """A short hash of a night's signal. None if its epochs are all alike, as anybody's may be."""
    x = store.x[night.rows]
    sample = x[np.linspace(0, len(x) - 1, min(len(x), _SAMPLED)).astype(int)]
    for epochs in (sample, x):
        if (epochs != epochs[:1]).any():
            return hashlib.sha256(repr(x.shape).encode() + epochs.tobytes()).hexdigest()[:16]
    return None


class People:
    """The people of a source and a target. Names that share an identical night are one person.

    Give the stores as they were opened, so that a night's hash does not depend on the network.
    With ``namesakes``, people of one name in several of the source's cohorts are one person too.
    """

    def __init__(self, source: Store, target: Store | None = None, namesakes: bool = True) -> None:
        self._stores: dict[Side, Store] = {"source": source, "target": target or source}
        self._digests = {
            side: {night.name: night_digest(store, night) for night in store.nights}
            for side, store in self._stores.items()
        }
        self._joined: dict[Any, Any] = {}
        for side, store in self._stores.items():
            for night in store.nights:
                if digest := self._digests[side][night.name]:
                    self._join(digest, (side, night.subject))
                if namesakes:
                    self._join((side, own_name(store, night.subject)), (side, night.subject))

    @property
    def is_one_store(self) -> bool:
        """Whether source and target hold the same nights."""
        source, target = (set(each.values()) - {None} for each in self._digests.values())
        return self._stores["source"] is self._stores["target"] or bool(source and source == target)

    @property
    def overlap(self) -> bool:
        """Whether some night is in both stores."""
        source, target = (set(each.values()) - {None} for each in self._digests.values())
        return self.is_one_store or bool(source & target)

    def groups(self, side: Side, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """Each person's names among ``names``, by the first of them."""
        found: dict[Any, list[str]] = {}
        for name in sorted(names):
            found.setdefault(self._root((side, name)), []).append(name)
        return {own[0]: tuple(own) for own in found.values()}

    def same(self, names: Iterable[str], side: Side, among: Side) -> set[str]:
        """All the names in ``among`` of these people of ``side``. A namesake counts as the same."""
        return self._named({self._root((s, n)) for n in names for s in (side, among)}, among)

    def digests(self, side: Side, store: Store) -> set[str]:
        """The hashes of the nights of ``store``, which is a selection from ``side``."""
        return {digest for night in store.nights if (digest := self._digests[side][night.name])}

    def once_each(self, side: Side, store: Store) -> Store:
        """``store`` without the later copies of any night."""
        first = {self._digests[side][n.name] or n: n.name for n in reversed(store.nights)}
        return store.select_nights(first.values())

    def learned_from(self, provenance: Mapping[str, Any], side: Side) -> set[str]:
        """The people of ``side`` who have a night that a model was trained on."""
        return self._named(set(map(self._root, provenance.get("nights", ()))), side)

    def known_to(self, provenance: Mapping[str, Any], side: Side) -> set[str]:
        """:meth:`learned_from`, also for a model that records only its stores and its people."""
        known, names = self.learned_from(provenance, side), provenance.get("subjects", ())
        recorded = (provenance.get(key) for key in ("store", "target"))
        hashes = [each.get("fingerprint") for each in recorded if isinstance(each, Mapping)]
        for own, store in self._stores.items() if "nights" not in provenance else ():
            if store.digest and store.fingerprint() in hashes:
                known |= self._named({self._root((own, name)) for name in names}, side)
        return known

    def _named(self, roots: set[Any], side: Side) -> set[str]:
        return {name for name in self._stores[side].subjects if self._root((side, name)) in roots}

    def _join(self, one: Any, another: Any) -> None:
        first, *other = {self._root(one), self._root(another)}
        self._joined.update(dict.fromkeys(other, first))

    def _root(self, key: Any) -> Any:
        while key in self._joined:
            key = self._joined[key]
        return key
