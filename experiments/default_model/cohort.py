"""Stores of night-relative features: varied ones to train on, and plain ones to score on."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from experiments.default_model.recorders import random_recorder
from sleepjax.core import InputSpec, Stage
from sleepjax.data.features import compute_features
from sleepjax.data.quality import sound_epochs
from sleepjax.data.relative import RELATIVE_NAMES, measures, relate
from sleepjax.data.store import Night, Store

_PIECE = 128
"""Epochs kept of each simulated night: many recorders teach more than many epochs of one."""
_DEEP, _CENTRAL = 1.0, 0.7
"""The chance that a night with N3 also gives a recording that is mostly N3, and that this is a
central one, where N3 looks most like N2."""
_NAPS = ((1, 6), (4, 40), (40, 80), (50, 80), (50, 120), (80, 400))
"""The range of lengths, in epochs, of each excerpt that is cut from it."""


class Piece(NamedTuple):
    """Consecutive epochs of one night."""

    source: Night
    x: np.ndarray
    y: np.ndarray
    flags: np.ndarray


def varied(groups: Sequence[Store], copies: int, seed: int = 0) -> Store:
    """Pieces of each night under ``copies`` random recorders, as parts of nights and as naps.

    Nights of small groups get more copies, so that a group weighs as the root of its size.
    """
    rng, largest = np.random.default_rng(seed), max(len(group.nights) for group in groups)
    return _joined(
        piece
        for group in groups
        for night in _nights(group)
        for _ in range(round(copies * np.sqrt(largest / len(group.nights))))
        for piece in _vary(night, rng)
    )


def plain(
    groups: Sequence[Store],
    length: int | None = None,
    change: Callable[..., np.ndarray] | None = None,
) -> Store:
    """Whole nights, or excerpts of ``length`` epochs that know nothing of each other.

    ``change(measures, stages)`` first stands in for another recorder.
    """
    pieces = []
    for night in itertools.chain(*map(_nights, groups)):
        night = night._replace(x=change(night.x, night.y)) if change else night
        size = length or len(night.y)
        pieces += [_alone(night, slice(at, at + size)) for at in range(0, len(night.y), size)]
    return _joined(pieces)


def apart(store: Store, every: int) -> Store:
    """Every so many of the excerpts that :func:`plain` cut, each as a night of its own."""
    nights = [
        Night(name=str(start), subject=str(start), start=start, stop=stop)
        for start, stop in store.segments()[::every].tolist()
    ]
    return dataclasses.replace(store, nights=tuple(nights))


def _nights(store: Store) -> Iterator[Piece]:
    assert store.y is not None
    for night in store.nights:
        rows = night.rows
        yield Piece(night, measures(store.x[rows]), store.y[rows], store.flags[rows])


def _vary(night: Piece, rng: np.random.Generator) -> Iterator[Piece]:
    if rng.random() < _DEEP and np.count_nonzero(night.y == Stage.N3) >= _PIECE // 4:
        deep = _mostly_deep(night._replace(x=random_recorder(night.x, night.y, rng, _CENTRAL)), rng)
        yield from _pieces(deep, rng, _NAPS[-2:] + _NAPS[-1:] * 2)
    if rng.random() < 0.01:  # An electrode that is off all night must not pass for sleep.
        hiss = measures(compute_features(rng.normal(0, 20, (_PIECE, 3000))))
        x = hiss[rng.integers(_PIECE, size=len(night.y))]
        night = night._replace(x=x, y=np.full_like(night.y, Stage.W))
    if rng.random() < 0.85:
        night = night._replace(x=random_recorder(night.x, night.y, rng))
    if rng.random() < 0.2:  # Without N2, say, the commonest sleep must not be taken for it.
        kept = np.isin(night.y, rng.choice(5, rng.integers(2, 4), replace=False))
        if np.count_nonzero(kept & (night.flags == 0)) >= _PIECE // 2:
            night = Piece(night.source, night.x[kept], night.y[kept], night.flags[kept])
    yield from _pieces(night, rng, _NAPS)


def _mostly_deep(night: Piece, rng: np.random.Generator) -> Piece:
    """Its N3, with little or none of its N2, as in a first cycle or in recovery sleep."""
    others = rng.choice([Stage.W] * 3 + [Stage.N1, Stage.REM], rng.integers(1, 3))
    kept = np.isin(night.y, [Stage.N3, *others])
    if rng.random() < 0.3:
        kept |= (night.y == Stage.N2) & (
            np.sin(np.arange(len(kept)) / 12 + rng.uniform(0, 6)) > 0.7
        )
    return Piece(night.source, night.x[kept], night.y[kept], night.flags[kept])


def _pieces(
    night: Piece, rng: np.random.Generator, naps: Sequence[tuple[int, int]]
) -> Iterator[Piece]:
    def somewhere(length: int) -> slice:
        start = int(np.clip(rng.integers(-length // 2, len(night.y) - length // 2), 0, None))
        return slice(start, start + length)

    # Another mix of stages: a patient without deep sleep, or a recorder left on all day.
    weights = np.exp(rng.normal(0, 0.5, len(Stage)))
    weights[Stage.W] *= rng.choice([0.4, 1, 1, 8])
    chances = weights[night.y] * sound_epochs(night.flags)
    whole = night.x[rng.choice(len(chances), 480, p=chances / chances.sum())]
    rows = somewhere(_PIECE)
    yield Piece(night.source, relate(night.x[rows], whole), night.y[rows], night.flags[rows])
    for shortest, longest in naps:
        length = round(np.exp(rng.uniform(np.log(shortest), np.log(longest))))
        yield _alone(night, somewhere(length), _PIECE // 2)


def _alone(night: Piece, rows: slice, keep: int | None = None) -> Piece:
    x, y, flags = night.x[rows], night.y[rows], night.flags[rows]
    sound = sound_epochs(flags)
    x = relate(x[:keep], x[sound] if sound.any() else x)
    return Piece(night.source, x, y[:keep], flags[:keep])


def _joined(pieces: Iterable[Piece]) -> Store:
    """The pieces under their nights' names, with gaps between them so that no window joins two."""
    sources, x, y, flags = zip(*pieces, strict=True)
    sizes, nights, start = list(map(len, y)), [], 0
    for source, own in itertools.groupby(zip(sources, sizes, strict=True), lambda pair: pair[0]):
        stop = start + sum(size for _, size in own)
        nights.append(dataclasses.replace(source, start=start, stop=stop))
        start = stop
    spec = InputSpec(feature_names=RELATIVE_NAMES)
    return dataclasses.replace(
        Store.of_night(spec, np.concatenate(x), np.concatenate(flags)),
        nights=tuple(nights),
        y=np.concatenate(y),
        epoch_index=np.arange(start) + np.repeat(np.arange(len(sizes)), sizes),
    )
