"""What scikit-learn passes as ``X``: a row for each epoch, and perhaps whose each is."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.data.held import names_of
from sleepjax.data.store import Store
from sleepjax.io.recordings.epochs import event_names, is_mne_epochs
from sleepjax.io.recordings.frames import describes_rows, is_pandas
from sleepjax.io.scoring.values import names_stages

LONGEST_NIGHT = 2880
"""Epochs in 24 hours. More than that are surely several nights."""
_USUAL_NIGHT = 960


@dataclass(frozen=True, kw_only=True, eq=False)
class Rows:
    """An array, DataFrame or ``mne.Epochs``, and the ``groups``, ``nights`` and ``epoch_index``
    that are ``known`` of its rows. ``events`` are those of ``mne.Epochs``, with their names."""

    x: Any
    known: Mapping[str, np.ndarray]
    events: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, x: Any, given: Mapping[str, Any], columns: Mapping[str, str | None]) -> "Rows":
        """Take each of ``given`` that is None from its column, if ``columns`` names one."""
        table: Any = None
        events = None
        wanted = {key: name for key, name in columns.items() if name is not None}
        # scikit-learn indexes mne.Epochs as it does a list, which gives one for each epoch.
        parts = x if isinstance(x, list | tuple) and x else [x]
        if all(map(is_mne_epochs, parts)):
            x, table, events = _join(parts, bool(wanted))
        elif is_pandas(x) and x.ndim == 2:
            table = x.assign(**{n: x.index.get_level_values(n) for n in _levels(x, wanted)})
            x = x.drop(columns=list(wanted.values()), errors="ignore").reset_index(drop=True)
            strays = [
                str(h) for h, t in x.dtypes.items() if t.kind not in "biuf" or describes_rows(h)
            ]
            require(
                not strays,
                f"The column(s) {', '.join(strays[:8])} of X would be taken for data. Name them as "
                "subject_column, night_column or epoch_column, or drop them.",
            )
        else:
            x = _array(x)
        known = {key: value for key, value in given.items() if value is not None}
        for key, name in wanted.items():
            require(
                key in known or (table is not None and name in table.columns),
                f"X has no column, index level or metadata named {name!r}. After a transformer in "
                'a Pipeline, put it in the index and call set_output(transform="pandas").',
            )
            known[key] = known[key] if key in known else table[name]
        arrays = {key: np.asarray(value) for key, value in known.items()}
        for key, array in arrays.items():
            require(
                array.shape == (len(x),),
                f"X has {len(x)} epochs, and {key} has shape {array.shape}. Give one for each.",
            )
        return cls(x=x, known=arrays, events=events)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the channels or columns, if ``X`` has them."""
        own = self.x.ch_names if self.events else getattr(self.x, "columns", ())
        return tuple(own) if all(isinstance(name, str) for name in own) else ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), len(self.names), len(self.x.times)) if self.events else self.x.shape

    def codes(self, y: np.ndarray) -> dict[int, str] | None:
        """What ``y`` means, if it holds the numbers of events that are named after stages."""
        if self.events is None or not np.array_equal(y, self.events[0]):
            return None
        codes = dict(zip(*(each.tolist() for each in self.events), strict=True))
        return codes if names_stages(list(codes.values())) else None

    def store(self, **options: Any) -> Store:
        """An unlabelled store, whose ``input_rows`` lead back to the rows."""
        x, known = self.x, self.known
        if options["sfreq"] and not self.events:
            x = np.asarray(x)  # In a DataFrame, each row would be taken for a sample.
        people = names_of(known["groups"], "groups") if "groups" in known else None
        nights = known.get("nights")
        if nights is None and "epoch_index" not in known:
            nights = _stretches(np.zeros(len(self)) if people is None else people)
        subjects = nights if people is None else people
        index = known.get("epoch_index")
        store = Store.from_arrays(x, subjects=subjects, nights=nights, epoch_index=index, **options)
        return dataclasses.replace(store, y=None)


def _stretches(people: np.ndarray) -> np.ndarray:
    """Number each person's nights: one, or if that would be too long, equal ones of about 8 h."""
    nights = np.zeros(len(people), int)
    for person in np.unique(people):
        rows = np.flatnonzero(people == person)
        if len(rows) > LONGEST_NIGHT:
            nights[rows] = np.arange(len(rows)) * round(len(rows) / _USUAL_NIGHT) // len(rows)
    return nights


def _array(x: Any) -> np.ndarray:
    require(not hasattr(x, "toarray"), "X is sparse. Give a dense array.")
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise InputError("X is ragged. Give a row for each epoch, not for each night.") from error
    require(
        array.ndim in (2, 3),
        f"X is a {type(x).__name__} of shape {array.shape}. Reshape your data to (n_epochs, "
        "n_channels, n_samples), (n_epochs, n_samples) or (n_epochs, n_features), or give "
        "mne.Epochs. For whole recordings and stores, use to_stager() and sleepjax.train.",
    )
    require(
        array.shape[1],
        f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required.",
    )
    require(array.dtype.kind != "c", "Complex data not supported. Give real numbers as X.")
    return array.astype(np.float64) if array.dtype == object else array


def _levels(frame: Any, wanted: Mapping[str, str]) -> list[str]:
    return [name for name in wanted.values() if name in frame.index.names]


def _join(parts: Any, with_metadata: bool) -> tuple[Any, Any, tuple[np.ndarray, np.ndarray]]:
    """``mne.Epochs`` whose rows simply follow each other, their metadata, and their events."""
    import mne

    info = parts[0].info
    require(
        all((p.ch_names, p.info["sfreq"]) == (info["ch_names"], info["sfreq"]) for p in parts),
        "The Epochs in X differ in their channels or sampling rate. Give them all the same.",
    )
    parts = [part if part.preload else part.copy().drop_bad(verbose="error") for part in parts]
    data = np.concatenate([part.get_data(copy=False, verbose="error") for part in parts])
    events = np.concatenate([part.events[:, 2] for part in parts])
    table = None
    if with_metadata and all(part.metadata is not None for part in parts):
        import pandas as pd

        table = pd.concat([part.metadata for part in parts])
    joined = mne.EpochsArray(data, info, proj=False, verbose="error")
    return joined, table, (events, np.concatenate([event_names(part) for part in parts]))
