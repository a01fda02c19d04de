"""From arrays in memory to a store: the work behind :meth:`Store.from_arrays`."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import EPOCH_S, Flag, InputSpec
from sleepjax.core.config import to_dict
from sleepjax.core.errors import require, warn
from sleepjax.core.stages import Classes
from sleepjax.data import held
from sleepjax.data.night import Prepared, Settings, of_epochs, of_features
from sleepjax.data.order import warn_of_label_order
from sleepjax.data.preprocess import Preprocess, resolve_preprocess
from sleepjax.data.store import Store
from sleepjax.data.writer import NightArrays, StoreWriter, hold_store
from sleepjax.io.recordings.arrays import require_rate
from sleepjax.io.recordings.epochs import Epoched
from sleepjax.io.recordings.labels import parse_label
from sleepjax.io.recordings.memory import has_own_rate, unpair
from sleepjax.io.recordings.units import is_standardized, require_unit
from sleepjax.io.scoring.codes import Codes

_Part = Epoched | held.Vectors
_MAX_WARNINGS = 5
_LENT_UV = 32.0
"""A power of two, so that dividing by it again is exact."""


def store_from_arrays(
    x: Any,
    given: dict[str, Any],
    *,
    sfreq: float | None,
    ch_names: Sequence[str] | None,
    channels: str | Sequence[str] | None,
    unit: str | None,
    feature_names: Sequence[str] | None,
    codes: Codes,
    class_names: Classes,
    preprocess: str | Path | Mapping[str, Any] | Preprocess,
    out: str | Path | None,
    overwrite: bool,
) -> Store:
    """``given`` holds the arguments that have a value for each epoch, such as ``y``."""
    x, sfreq = unpair(x, None if sfreq is None else require_rate(sfreq))
    require(
        not (
            isinstance(x, tuple) and [getattr(part, "ndim", 0) > 1 for part in x] == [True, False]
        ),
        "x is a pair. Give x and y as two arguments: Store.from_arrays(x, y).",
    )
    settings = Settings(
        channels=(channels,) if isinstance(channels, str) else tuple(channels or ()),
        unit=None if unit is None else require_unit(unit),
        preprocess=resolve_preprocess(preprocess),
    )
    nightly = held.is_list_of_nights(x, given["y"], sfreq, ch_names)
    items, given = _without_columns(list(x) if nightly else [x], given, nightly)
    parts: list[_Part]
    if sfreq is None and not any(map(has_own_rate, items)):
        require(
            ch_names is None and not settings.channels and unit is None,
            "ch_names, channels and unit describe waveforms, which need sfreq, their rate in Hz.",
        )
        parts = [held.vectors_of(item, feature_names) for item in items]
    else:
        require(feature_names is None, "Feature vectors have feature_names, and no sfreq.")
        how = sfreq, ch_names, settings.channels, settings.unit
        parts = [held.waveforms_of(item, *how) for item in items]
    sizes = [len(part.x) for part in parts]
    if timed := held.with_times(items, parts, given["y"], codes):
        given["y"], codes = np.concatenate(timed), None
    elif not nightly and isinstance(parts[0], Epoched) and parts[0].is_read:
        given["y"] = held.once_an_epoch(given["y"], *parts[0].x.shape[:2])
    y, classes = held.stages_for(items, given["y"], sizes, codes, class_names, nightly=nightly)
    index = _epoch_index(given["epoch_index"], sizes, nightly)
    nights = _nights(given, sizes, nightly, index)
    doubts: list[str] = []
    prepared = _prepared(parts, nights, y, index, settings, doubts)
    first = next(prepared)
    spec = dataclasses.replace(first.spec, class_names=classes)
    done = to_dict(settings.preprocess.at_rate_of(spec.sfreq)) if spec.is_waveform else {}
    arrays = (night.arrays for night in itertools.chain([first], prepared))
    if out is None:
        store = hold_store(arrays, spec, preprocessing=done)
    else:
        store = _write(out, arrays, spec, done, overwrite)
    doubts += _missing(store)
    for doubt in list(dict.fromkeys(doubts))[:_MAX_WARNINGS]:
        warn(doubt)
    if y is not None and index is None:
        warn_of_label_order(store, "x")
    rows = np.concatenate([rows for _, rows in nights.values()])
    return dataclasses.replace(store, y=None if y is None else store.y, input_rows=rows)


def _without_columns(
    items: list[Any], given: dict[str, Any], nightly: bool
) -> tuple[list[Any], dict[str, Any]]:
    """The tables without the columns that ``given`` names, and ``given`` with their values."""
    taken = [held.take_columns(item, given) for item in items]
    if not nightly:
        return [taken[0][0]], taken[0][1]
    named = {k: [own[k] for _, own in taken] for k, v in given.items() if taken[0][1][k] is not v}
    return [item for item, _ in taken], {**given, **named}


def _epoch_index(values: Any, sizes: list[int], nightly: bool) -> np.ndarray | None:
    if values is None:
        return None
    index = np.array(held.for_each_epoch(values, sizes, "epoch_index", nightly=nightly).tolist())
    require(
        index.dtype.kind in "iuf"
        and ((index >= 0) & (index < 2**31) & (index == index.round())).all(),
        "epoch_index must be whole numbers from 0 up: each epoch's place in its night.",
    )
    return index.astype(np.int64)


def _nights(
    given: Mapping[str, Any], sizes: list[int], nightly: bool, index: np.ndarray | None
) -> dict[str, tuple[str, np.ndarray]]:
    """By its name, each night's subject and its rows of ``x`` in order of time."""
    item = np.repeat(np.arange(len(sizes)), sizes)

    def names(what: str, default: np.ndarray) -> np.ndarray:
        if given[what] is None:
            return default
        return held.names_of(held.for_each_epoch(given[what], sizes, what, nightly=nightly), what)

    subjects = names("subjects", item.astype(str))
    found = held.rows_by_night(subjects, names("nights", item.astype(str)))
    people, labels = ([pair[i] for pair in found] for i in (0, 1))
    if given["nights"] is None:
        counts = {person: itertools.count(1) for person in people}
        called = [f"{p}-{next(counts[p])}" if people.count(p) > 1 else p for p in people]
    else:
        called = labels if len(set(labels)) == len(labels) else [f"{p}-{n}" for p, n in found]
    require(len(set(called)) == len(called), "Two nights would get one name. Name each in nights.")
    nights = {}
    for name, person, rows in zip(called, people, found.values(), strict=True):
        require(
            item[rows[0]] == item[rows[-1]],
            f"Several items of x are night {name!r}. Give each its own name in nights.",
        )
        if index is not None:
            rows = rows[np.argsort(index[rows], kind="stable")]
            require(
                np.diff(index[rows]).all(),
                f"epoch_index has a number twice in night {name!r}. If those are several nights, "
                "tell them apart with subjects or nights.",
            )
        nights[name] = person, rows
    return nights


def _prepared(
    parts: list[_Part],
    nights: Mapping[str, tuple[str, np.ndarray]],
    y: np.ndarray | None,
    index: np.ndarray | None,
    settings: Settings,
    doubts: list[str],
) -> Iterator[Prepared]:
    """Each night in turn, preprocessed as the first was."""
    starts, first = np.cumsum([0, *(len(part.x) for part in parts)]), None
    is_unitless = settings.unit is None and all(map(_is_unitless, parts))
    for name, (subject, rows) in nights.items():
        i = int(np.searchsorted(starts, rows[0], "right")) - 1
        part, own = parts[i], rows - starts[i]
        about: dict[str, Any] = {"name": name, "subject": subject}
        about |= {"y": None if y is None else y[rows]}
        places = None if index is None else index[rows]
        if isinstance(part, held.Vectors):
            night = of_features(NightArrays(**about, x=part.x[own], epoch_index=places), part.names)
        else:
            cut = part.take(own, f"Night {name!r} of x")
            places = cut.places() if places is None else places
            arrays = NightArrays(**about, x=cut.x, epoch_index=places)
            night = _of_waveforms(arrays, cut, settings, is_unitless)
        first = first or night
        if first.spec.is_waveform:
            fixed = settings.preprocess.at_rate_of(first.spec.sfreq)
            settings = dataclasses.replace(settings, preprocess=fixed)
        doubts += [*night.doubts, *_compare(night, first)]
        yield night


def _is_unitless(part: _Part) -> bool:
    """Whether an array of epochs was standardised already, judged over all its nights."""
    if isinstance(part, held.Vectors) or any(channel["unit"] for channel in part.channels):
        return False
    some = part.x[:: max(len(part.x) // 200, 1)]
    channels = range(some.shape[2])
    return all(is_standardized(some[..., i].ravel(), some.shape[1] / EPOCH_S) for i in channels)


def _of_waveforms(
    arrays: NightArrays, cut: Epoched, settings: Settings, is_unitless: bool
) -> Prepared:
    """Standardised signals are lent the size of EEG while artefacts are looked for."""
    wanted = cut.labels if cut.is_read else settings.channels or cut.signal_labels
    if not is_unitless:
        return of_epochs(arrays, cut, wanted, "uV" if cut.is_read else settings.unit, settings)
    night = of_epochs(arrays, dataclasses.replace(cut, x=cut.x * _LENT_UV), wanted, "uV", settings)
    x = night.arrays.x if night.spec.normalized else night.arrays.x / _LENT_UV
    notes = (*night.arrays.notes, "Taken as standardised. Give unit if it is a voltage.")
    return dataclasses.replace(night, arrays=dataclasses.replace(night.arrays, x=x, notes=notes))


def _compare(night: Prepared, first: Prepared) -> list[str]:
    """Refuse a night that cannot be stored with the first, and say what else is odd about it."""
    name, other = night.arrays.name, first.arrays.name
    spec, usual = night.spec, first.spec
    sites = [[parse_label(label).site or label for label in s.ch_names] for s in (spec, usual)]
    is_shuffled = sites[0] != sites[1] and sorted(sites[0]) == sorted(sites[1])
    require(
        (spec.shape, spec.feature_names) == (usual.shape, usual.feature_names) and not is_shuffled,
        f"Night {name!r} of x holds {spec}, and night {other!r} {usual}. Give every night the "
        "same channels or features, in the same order.",
    )
    found = []
    if sites[0] != sites[1]:
        found.append(f"Night {name!r} holds {spec}, and {other!r} {usual}. Choose with channels.")
    if night.units != first.units and not spec.normalized:
        found.append(
            f"Night {name!r} was taken to be in {', '.join(night.units)}, and night {other!r} in "
            f"{', '.join(first.units)}. Give unit if they are alike."
        )
    return found


def _missing(store: Store) -> list[str]:
    n = np.count_nonzero(store.flags & Flag.MISSING)
    require(
        n < store.n_epochs,
        "Every epoch of x holds NaN or infinity. Drop the columns or channels that are empty.",
    )
    told = f"{n} of {store.n_epochs} epochs of x hold NaN or infinity, and are flagged as missing."
    return [told] * bool(n)


def _write(
    out: str | Path,
    nights: Iterable[NightArrays],
    spec: InputSpec,
    preprocessing: Mapping[str, Any],
    overwrite: bool,
) -> Store:
    """Write the store, unless the same one is there already."""
    with StoreWriter(out) as writer:
        try:
            for night in nights:
                writer.append(night, spec)
            about = {"preprocessing": preprocessing, "simulated": False}
            old = writer.existing()
            if old is None or overwrite:
                return writer.finish(**about)
            require(
                all(old.get(name) == value for name, value in writer.index(**about).items()),
                f"{out} already holds a store of other data. Give a new folder, or overwrite=True.",
            )
            return Store.open(writer.folder)
        finally:
            writer.discard()
