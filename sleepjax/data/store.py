"""The store: a prepared cohort as memory-mapped arrays, with an index of its nights."""

import dataclasses
import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sleepjax.core import NO_SIGNAL, UNSCORED, InputError, InputSpec
from sleepjax.core.config import from_dict
from sleepjax.core.errors import require
from sleepjax.core.files import read_versioned
from sleepjax.core.stages import Classes
from sleepjax.core.tables import dataframe
from sleepjax.data.overview import night_row, store_html

if TYPE_CHECKING:
    import pandas as pd

    from sleepjax.data.preprocess import Preprocess
    from sleepjax.io.scoring.codes import Codes

STORE_VERSION = 1
INDEX = "store.json"


@dataclass(frozen=True, kw_only=True)
class Night:
    """One recording's place in a store.

    Attributes
    ----------
    name : str
        Unique within the store; usually the stem of its file.
    subject : str
        Whose night it is. Folds split by this.
    start, stop : int
        Its first row in the store's arrays, and the one after its last.
    notes : tuple of str
        What was chosen or assumed in reading it.
    """

    name: str
    subject: str
    start: int
    stop: int
    notes: tuple[str, ...] = ()

    @property
    def rows(self) -> slice:
        """Its rows, for indexing the store's arrays."""
        return slice(self.start, self.stop)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Store:
    """Epochs of many nights, one row an epoch. A selection shares its parent's arrays.

    Attributes
    ----------
    spec : InputSpec
        What a row holds, and the names of the classes.
    nights : tuple of Night
        The selected nights, and where their rows are.
    x : ndarray, shape (n_rows, *spec.shape)
        Waveforms or feature vectors, ``float32``, always finite.
    y : ndarray, shape (n_rows,), or None
        Stages, -1 where unscored. None if there is no scoring, or it has been withheld.
    flags : ndarray, shape (n_rows,)
        :class:`~sleepjax.core.Flag` bits.
    epoch_index : ndarray, shape (n_rows,)
        Each row's place in its recording. A jump is a gap, which no window crosses.
    annotations : mapping of str to ndarray, shape (n_rows, ...)
        Further ground truth, withheld together with ``y``: ``soft`` (scorers' consensus)
        and ``mixture`` (a simulator's true mixture).
    preprocessing : mapping
        How recordings became ``x``; empty if the epochs were stored as they came.
    simulated : bool
        Whether any night came from a simulator, which reports then say.
    path : Path or None
        Its folder, unless it is only in memory.
    digest : str
        Hash of the arrays, taken when they were written.
    cohorts : mapping of str to str
        Each person's cohort, where several stores were joined. Empty otherwise.
    input_rows : ndarray, shape (n_rows,), or None
        In what :meth:`from_arrays` returns, the epoch of its ``x`` that each row came from.

    Examples
    --------
    >>> store = sj.Store.open("store")
    >>> store.subjects, store.x.shape
    (('ST700', 'ST701', 'ST702', 'ST703'), (48, 3000, 1))
    >>> store.select(["ST700"]).to_dataframe()["n_epochs"].tolist()
    [12]
    """

    spec: InputSpec
    nights: tuple[Night, ...]
    x: np.ndarray
    y: np.ndarray | None
    flags: np.ndarray
    epoch_index: np.ndarray
    annotations: Mapping[str, np.ndarray] = field(default_factory=dict)
    preprocessing: Mapping[str, Any] = field(default_factory=dict)
    simulated: bool = False
    digest: str = ""
    path: Path | None = None
    cohorts: Mapping[str, str] = field(default_factory=dict)
    input_rows: np.ndarray | None = None

    @classmethod
    def open(cls, store: "str | Path | Store") -> "Store":
        """Map a store's folder into memory.

        Parameters
        ----------
        store : path or Store
            The ``out`` of :func:`~sleepjax.prepare` or :meth:`from_arrays`.

        Returns
        -------
        Store
            With every night selected. A ``Store`` that was given is returned as it is.
        """
        if isinstance(store, Store):
            return store
        require(
            isinstance(store, str | os.PathLike),
            f"Expected a store or its folder, got {type(store).__name__}. Make one of arrays, a "
            "DataFrame or mne.Epochs with sleepjax.Store.from_arrays(x, y, subjects=, sfreq=), "
            "or of files with sleepjax.prepare.",
        )
        path = Path(store).expanduser()
        index = read_versioned(path / INDEX, "store", STORE_VERSION)
        try:
            nights = tuple(from_dict(Night, night) for night in index["nights"])
            arrays = {
                name: _map_array(path, name, nights[-1].stop, **layout)
                for name, layout in index["arrays"].items()
            }
            return cls(
                spec=from_dict(InputSpec, index["spec"]),
                nights=nights,
                x=arrays.pop("x"),
                y=arrays.pop("y", None),
                flags=arrays.pop("flags"),
                epoch_index=arrays.pop("epoch_index"),
                annotations=arrays,
                preprocessing=index["preprocessing"],
                simulated=index["simulated"],
                digest=index["digest"],
                path=path,
            )
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path / INDEX} is damaged ({error!r}). Prepare it again.") from error

    @classmethod
    def from_arrays(
        cls,
        x: Any,
        y: Any = None,
        *,
        subjects: Any = None,
        sfreq: float | None = None,
        nights: Any = None,
        epoch_index: Any = None,
        ch_names: Sequence[str] | None = None,
        channels: str | Sequence[str] | None = None,
        unit: str | None = None,
        feature_names: Sequence[str] | None = None,
        codes: "Codes" = None,
        class_names: Classes = None,
        preprocess: "str | Path | Mapping[str, Any] | Preprocess" = "default",
        out: str | Path | None = None,
        overwrite: bool = False,
    ) -> "Store":
        """Make a store of epochs that are in memory, preprocessed as ``prepare`` does files.

        No epoch is dropped. Each night's rows are put together, nights in the order in which they
        first appear, so the rows keep their order unless nights are interleaved. In any case, row
        ``i`` is epoch ``store.input_rows[i]`` of ``x``. Networks read an epoch with its
        neighbours: give each night's epochs in order of time, or else ``epoch_index``.

        Parameters
        ----------
        x : array, mne.Epochs, DataFrame, or list of nights
            Epochs of 30 s, with shape (n_epochs, n_samples), (n_epochs, n_channels, n_samples) or
            (n_epochs, n_samples, n_channels); or without ``sfreq``, feature vectors with shape
            (n_epochs, n_features). A list has one of these for each night, or anything that
            :func:`~sleepjax.read_recording` takes. An epoch with NaN is flagged as missing.
        y : array, shape (n_epochs,), optional
            Names of stages, or 0 to 4 for W, N1, N2, N3 and REM; -1 or NaN is unscored. For a list
            of nights it may be a list of such arrays, and for a DataFrame the name of a column, as
            may the next three. A night's scoring file, ``Hypnogram`` or ``mne.Annotations`` is
            aligned by time. ``mne.Epochs`` and a ``Raw`` bring their own stages, if they have any.
        subjects : array, shape (n_epochs,), optional
            Whose each epoch is, as numbers or names; for a list, whose each night is. Folds split
            by this. By default there is one person, or one for each night of a list.
        nights : array, shape (n_epochs,), optional
            Tells a person's nights apart, since each night is filtered and scaled by itself.
        epoch_index : array of int, shape (n_epochs,), optional
            Each epoch's place in its night, if some were left out or they are shuffled.
        sfreq : float, optional
            The sampling rate of ``x`` in Hz. That of the store is set by ``preprocess``.
        ch_names : sequence of str, optional
            A label for each channel of an array, such as ``"C4-M1"``. By default all are EEG.
        channels : str or sequence of str, optional
            Those to keep. By default all, but of a file or a ``Raw`` only the best EEG.
        unit : str, optional
            ``"uV"``, ``"mV"`` or ``"V"``. By default MNE's, or inferred from the amplitude;
            epochs of about unit size are taken as standardised, and are not converted.
        feature_names : sequence of str, optional
            A name for each feature. By default a DataFrame's columns, or ``feature_0`` and so on.
        codes : str or mapping, optional
            What other numbers in ``y`` mean, as for :func:`~sleepjax.read_scoring`.
        class_names : int or sequence of str, optional
            The classes that ``y`` counts, if not the five stages: names, or 4, 3 or 2 for merged
            stages. It is not needed if ``y`` holds names such as ``"NREM"`` or ``"Light"``.
        preprocess : str, path, mapping or Preprocess
            As for :func:`~sleepjax.prepare`; ``"none"`` neither filters nor scales. Feature
            vectors are stored as they are.
        out : path, optional
            A new or empty folder to write the store to. By default it stays in memory.
        overwrite : bool
            Replace a store of other data in ``out``.

        Returns
        -------
        Store
            Its digest depends on the data alone, so a run on it can be resumed in a new process.

        Examples
        --------
        >>> x = sj.read_recording("night.edf").data.reshape(12, 3000)
        >>> y, ids = sj.read_scoring("night.csv").stages, np.repeat(["ann", "bo"], 6)
        >>> sj.Store.from_arrays(x, y, subjects=ids, sfreq=100)
        <Store 2 people, 2 nights, 12 epochs; waveforms of EEG at 100 Hz>
        """
        from sleepjax.data.from_arrays import store_from_arrays

        return store_from_arrays(
            x,
            {"y": y, "subjects": subjects, "nights": nights, "epoch_index": epoch_index},
            sfreq=sfreq,
            ch_names=ch_names,
            channels=channels,
            unit=unit,
            feature_names=feature_names,
            codes=codes,
            class_names=class_names,
            preprocess=preprocess,
            out=out,
            overwrite=overwrite,
        )

    @classmethod
    def of_night(
        cls, spec: InputSpec, x: np.ndarray, flags: np.ndarray, name: str = "night"
    ) -> "Store":
        """Hold one unlabelled night that is preprocessed already. It is not checked.

        Parameters
        ----------
        spec : InputSpec
            What its epochs are.
        x : ndarray, shape (n_epochs, *spec.shape)
            The epochs as a network reads them, ``float32``.
        flags : ndarray, shape (n_epochs,)
            :class:`~sleepjax.core.Flag` bits, ``uint8``.
        name : str
            The name of the night, and of its subject.

        Returns
        -------
        Store
            In memory, with no digest. To train on arrays, use :meth:`from_arrays`.
        """
        night = Night(name=name, subject=name, start=0, stop=len(x))
        return cls(
            spec=spec, nights=(night,), x=x, y=None, flags=flags, epoch_index=np.arange(len(x))
        )

    @property
    def name(self) -> str:
        """What to call the store in a message."""
        return str(self.path or "the data")

    @property
    def subjects(self) -> tuple[str, ...]:
        """The people, sorted."""
        return tuple(sorted({night.subject for night in self.nights}))

    @property
    def rows(self) -> np.ndarray:
        """The rows of the selected nights, in order."""
        ranges = [np.arange(night.start, night.stop) for night in self.nights]
        return np.concatenate(ranges) if ranges else np.zeros(0, int)

    @property
    def n_epochs(self) -> int:
        """How many epochs the selected nights have, scored or not."""
        return sum(night.stop - night.start for night in self.nights)

    @property
    def is_labelled(self) -> bool:
        """Whether any selected epoch is scored."""
        y = self.y
        return y is not None and any((y[night.rows] != UNSCORED).any() for night in self.nights)

    def has_signal(self, rows: np.ndarray | slice) -> np.ndarray:
        """Tell which epochs have EEG to read.

        Parameters
        ----------
        rows : ndarray of int or slice
            Rows of the store's arrays, such as ``store.rows``.

        Returns
        -------
        ndarray of bool
            False where an epoch is flat, missing or rejected for an artefact.
        """
        return (self.flags[rows] & NO_SIGNAL) == 0

    def select(self, subjects: Iterable[str]) -> "Store":
        """Select some people's nights.

        Parameters
        ----------
        subjects : str or iterable of str
            Any of :attr:`subjects`.

        Returns
        -------
        Store
            It shares these arrays, of which ``rows`` says which are selected.
        """
        wanted = _names(subjects)
        self._require_known("subject", wanted, self.subjects)
        return dataclasses.replace(
            self, nights=tuple(n for n in self.nights if n.subject in wanted)
        )

    def select_nights(self, names: Iterable[str]) -> "Store":
        """Select some nights.

        Parameters
        ----------
        names : str or iterable of str
            The ``name`` of each.

        Returns
        -------
        Store
            It shares these arrays, of which ``rows`` says which are selected.
        """
        wanted = _names(names)
        self._require_known("night", wanted, [night.name for night in self.nights])
        return dataclasses.replace(self, nights=tuple(n for n in self.nights if n.name in wanted))

    def unlabelled(self) -> "Store":
        """The same nights with all ground truth withheld."""
        return dataclasses.replace(self, y=None, annotations={})

    def segments(self) -> np.ndarray:
        """``(start, stop)`` rows of each unbroken run of epochs, shape (n_segments, 2)."""
        edges = []
        for night in self.nights:
            gaps = night.start + 1 + np.flatnonzero(np.diff(self.epoch_index[night.rows]) != 1)
            edges.append(np.stack([np.r_[night.start, gaps], np.r_[gaps, night.stop]], 1))
        return np.concatenate(edges) if edges else np.zeros((0, 2), int)

    def fingerprint(self) -> str:
        """A short hash that changes with the data or with the selection."""
        nights = [(night.name, night.subject, night.start, night.stop) for night in self.nights]
        return hashlib.sha256(repr((self.digest, nights)).encode()).hexdigest()[:16]

    def to_dataframe(self) -> "pd.DataFrame":
        """Make a table of the nights. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each night: ``night``, ``subject``, any ``cohort``, ``n_epochs``, and how many
            epochs are in each class, ``unscored``, and ``rejected`` for want of a signal.
        """
        return dataframe([night_row(self, night) for night in self.nights])

    def _repr_html_(self) -> str:
        return store_html(self)

    def _require_known(self, kind: str, wanted: set[str], known: Iterable[str]) -> None:
        unknown = ", ".join(sorted(map(str, wanted - set(known))))
        require(not unknown, f"{self.name} has no {kind} {unknown}. It has: {', '.join(known)}.")

    def __repr__(self) -> str:
        sizes = f"{len(self.subjects)} people, {len(self.nights)} nights, {self.n_epochs} epochs"
        return f"<Store {sizes}; {self.spec}>"


def _names(given: Any) -> set[str]:
    """One name or several, of which any may be the number that ``from_arrays`` was given."""
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    return {str(name) for name in ([given] if is_one else given)}


def _map_array(folder: Path, name: str, n_rows: int, dtype: str, shape: list[int]) -> np.ndarray:
    kind = np.dtype(dtype)
    require(name.isidentifier() and kind.kind in "iuf", f"{folder / INDEX} names a bad array.")
    file = folder / f"{name}.bin"
    expected = n_rows * int(np.prod(shape)) * kind.itemsize
    found = file.stat().st_size if file.is_file() else 0
    require(
        found == expected,
        f"{file} has {found} bytes and should have {expected}. Prepare the store again.",
    )
    return np.asarray(np.memmap(file, kind, "r", shape=(n_rows, *shape)))
