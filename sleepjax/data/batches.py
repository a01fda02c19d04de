"""Grain pipelines. One element is a whole batch, and a pure function of the seed and the step."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sleepjax.core import NO_SIGNAL, UNSCORED
from sleepjax.core.errors import require
from sleepjax.core.stages import is_sound
from sleepjax.data.mix import chances_for
from sleepjax.data.store import Store
from sleepjax.data.windows import Windows


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """What a batch looks like: ``batch_size`` windows of ``length`` epochs.

    Attributes
    ----------
    batch_size : int
        Windows in a batch, over all devices.
    length : int
        Epochs in a window. 1 gives epoch batches, and more gives sequence batches.
    positions : tuple of int or None
        The epochs of a window that a loss uses; all by default. A window is drawn only if one
        of them is artefact-free and, in a labelled batch, scored.
    labelled : bool
        If False the batch has no label field, and labels play no part in drawing it.
    balance : {"subjects", "nights", "classes"} or None
        Draw ``groups`` equal runs of windows, each from one subject, night or class. They differ
        within a batch unless there are too few. None shuffles all windows afresh in each pass.
        In a store of several cohorts, the cohorts take the place of the subjects.
    groups : int
        The subjects, nights or classes in a balanced batch. It must divide ``batch_size``.
    """

    batch_size: int
    length: int = 1
    positions: tuple[int, ...] | None = None
    labelled: bool = True
    balance: Literal["subjects", "nights", "classes"] | None = None
    groups: int = 1

    def __post_init__(self) -> None:
        require(
            self.groups > 0 and self.batch_size % self.groups == 0,
            f"batch_size {self.batch_size} must be a multiple of the {self.groups} "
            f"{self.balance} in a batch.",
        )
        require(self.labelled or self.balance != "classes", "Balancing classes needs labels.")


class Batches:
    """An endless source of batches from a store, with random access.

    A batch is a dict of arrays:

    ``x`` (b, l, *spec.shape)
        The epochs.
    ``mask`` (b, l)
        False for padding and for epochs rejected as artefacts.
    ``subject``, ``night`` (b,), and ``epoch`` (b, l)
        Places in ``store.subjects``, in ``store.nights`` and in ``store.rows``. Where the store
        has people of several cohorts, ``subject`` numbers the cohorts, which are then the domains.
    ``y`` (b, l), and ``soft`` (b, l, classes) if the store has it
        In labelled batches only. -1, or zeros, for padding and unscored or flagged epochs.

    Parameters
    ----------
    store : Store or path
        Whose epochs are drawn.
    sampling : Sampling
        The size of a batch, and how its windows are drawn.
    seed : int or tuple of int
        With the step, it decides each batch.
    shard : (int, int)
        This process's index, and the number of processes that share each batch.
    """

    def __init__(
        self,
        store: Store | str | Path,
        sampling: Sampling,
        seed: int | tuple[int, ...] = 0,
        *,
        shard: tuple[int, int] = (0, 1),
    ) -> None:
        store = Store.open(store)
        kind = "scored epoch" if sampling.labelled else "epoch"
        empty = f"{store.name} has no {kind} free of artefacts among the people to train on."
        require(store.nights and (store.y is not None or not sampling.labelled), empty)
        self.store, self._sampling, self._seed = store, sampling, np.ravel(seed).tolist()
        self.columns: Mapping[str, np.ndarray] = {}
        self.arrays, self._shard = {"x": store.x, "flags": store.flags}, shard
        if sampling.labelled and store.y is not None:
            soft = {name: a for name, a in store.annotations.items() if name == "soft"}
            self.arrays |= {"y": store.y, **soft}
        positions = sampling.positions or tuple(range(sampling.length))
        windows = Windows.over(store, sampling.length, positions)
        useful = np.zeros(len(windows), bool)
        for position in positions:
            useful |= self._counts(*windows.rows([position]))[:, 0]
        require(useful.any(), empty)
        self._windows = windows[useful]

        starts = np.array([night.start for night in store.nights])
        sizes = np.array([night.stop - night.start for night in store.nights])
        subjects = _domains(store)
        self._night = np.searchsorted(starts, windows.bounds[:, 0], "right") - 1
        self._subject = subjects[self._night]
        offset = (np.cumsum(sizes) - sizes - starts)[self._night]
        segments = np.c_[windows.bounds, self._subject, self._night, offset].astype(np.int32)
        # Of each window: its first row, its segment's bounds, its subject and night, and the
        # distance from a row of the store to its epoch.
        self.table = np.c_[self._windows.first, segments[self._windows.segment]]
        self._members, self._positions = self._group(positions[-1]), positions
        self._cumulative: np.ndarray | None = None
        self._order = lru_cache(2)(self._shuffle)
        n_epochs = len(self._windows) if sampling.length == 1 else store.n_epochs
        self.steps_per_pass = math.ceil(n_epochs / (sampling.batch_size * len(positions)))
        self.n_windows = len(self._windows)

    def with_columns(self, columns: Mapping[str, np.ndarray], *, signal: bool = True) -> "Batches":
        """The same batches with further values for each epoch, such as pseudo-labels.

        Parameters
        ----------
        columns : mapping of str to ndarray, shape (store.n_epochs, ...)
            Each arrives in a batch under its name, with shape (b, l, ...).
        signal : bool
            Whether the batches keep ``x``.

        Returns
        -------
        Batches
            A copy that draws the same windows.
        """
        batches = copy.copy(self)
        others = {name: array for name, array in self.arrays.items() if name != "x"}
        batches.columns, batches.arrays = (
            columns,
            {"x": self.store.x} | others if signal else others,
        )
        return batches

    def with_mix(self, mix: np.ndarray) -> "Batches":
        """Batches with about these class proportions, as far as the windows allow.

        Parameters
        ----------
        mix : ndarray, shape (n_classes,)
            The share of each class. They add up to 1.

        Returns
        -------
        Batches
            A copy that draws windows with replacement, and not in passes.
        """
        y, k, mix = self.store.y, self.store.spec.n_classes, np.asarray(mix, float)
        plain = self._sampling.labelled and self._sampling.balance is None
        require(plain, "Class proportions need labelled batches with no other balance.")
        require(
            mix.shape == (k,) and (mix >= 0).all() and abs(mix.sum() - 1) < 0.01,
            f"Class proportions are {k} shares that add up to 1, got {mix.tolist()}.",
        )
        assert y is not None
        counts, batches = np.zeros((len(self._windows), k), np.float32), copy.copy(self)
        for position in self._positions:
            rows, inside = self._windows.rows([position])
            counts += self._counts(rows, inside) & (y[rows] == np.arange(k))
        chances = chances_for(mix / mix.sum(), counts / counts.sum(1, keepdims=True))
        batches._cumulative = np.cumsum(chances)[:-1]
        return batches

    def __len__(self) -> int:
        return 2**31 - 1

    def __getitem__(self, step: int) -> dict[str, np.ndarray]:
        index, count = self._shard
        return self.read(np.split(self.draw(int(step), int(step) + 1)[0], count)[index])

    def draw(self, start: int, stop: int) -> np.ndarray:
        """Choose the windows of some steps, without reading them.

        Parameters
        ----------
        start, stop : int
            The first step, and the one after the last.

        Returns
        -------
        ndarray, shape (stop - start, batch_size)
            Indices of windows, for :meth:`read`.
        """
        size, count = self._sampling.batch_size, len(self._windows)
        if self._cumulative is None and not self._members:
            first, last = start * size, stop * size
            passes = range(first // count, math.ceil(last / count))
            drawn = [self._order(n)[max(first - n * count, 0) : last - n * count] for n in passes]
        else:
            drawn = [self._sample(step) for step in range(start, stop)]
        return np.concatenate(drawn, dtype=np.int32).reshape(stop - start, size)

    def read(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        """Read windows from the store.

        Parameters
        ----------
        indices : ndarray of int
            Windows that :meth:`draw` gave, in any shape.

        Returns
        -------
        dict of str to ndarray
            A batch, with the shape of ``indices`` in place of its first axis.
        """
        return gather(self.table[indices], self._sampling.length, self.arrays, self.columns)

    def _counts(self, rows: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Whether each row may enter a loss."""
        sound = inside & is_sound(self.store.flags[rows])
        if self._sampling.labelled and self.store.y is not None:
            return sound & (self.store.y[rows] != UNSCORED)
        return sound

    def _group(self, position: int) -> list[np.ndarray]:
        """The windows of each subject, night or class."""
        balance, windows = self._sampling.balance, self._windows
        if balance is None:
            return []
        if balance == "classes" and self.store.y is not None:
            keys = self.store.y[windows.rows([position])[0][:, 0]]
        else:
            keys = (self._subject if balance == "subjects" else self._night)[windows.segment]
        order = np.argsort(keys, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        return [group for group in groups if keys[group[0]] >= 0]

    def _shuffle(self, number: int) -> np.ndarray:
        return np.random.default_rng([*self._seed, number]).permutation(len(self._windows))

    def _sample(self, step: int) -> np.ndarray:
        size = self._sampling.batch_size
        if self._cumulative is not None:
            return self._cumulative.searchsorted(
                np.random.default_rng([*self._seed, step]).random(size)
            )
        rng, each = np.random.default_rng([*self._seed, step]), size // self._sampling.groups
        chosen = np.resize(rng.permutation(len(self._members)), self._sampling.groups)
        groups = (self._members[i] for i in chosen)
        return np.concatenate([g[rng.choice(len(g), each, len(g) < each)] for g in groups])


def _domains(store: Store) -> np.ndarray:
    """For each night the number of its cohort, if there are several, and else of its person."""
    people = [night.subject for night in store.nights]
    cohorts = [store.cohorts.get(person, "") for person in people]
    return np.unique(cohorts if len(set(cohorts)) > 1 else people, return_inverse=True)[1]


def gather(
    windows: Any,
    length: int,
    arrays: Mapping[str, Any],
    columns: Mapping[str, Any],
    first_row: Any = 0,
    xp: Any = np,
) -> dict[str, Any]:
    """:meth:`Batches.read`, in NumPy on the host or with ``xp=jax.numpy`` on a device.

    ``windows`` are rows of ``Batches.table``. ``arrays`` begin at the store's ``first_row``.
    """
    first, start, stop, subject, night, offset = (windows[..., i, None] for i in range(6))
    wanted = first + xp.arange(length, dtype="i4")
    rows = xp.clip(wanted, start, stop - 1)
    epoch, inside = rows + offset, rows == wanted
    found = {name: a.take(rows - first_row, axis=0, mode="clip") for name, a in arrays.items()}
    flags = found.pop("flags")
    if "y" in found:
        counts = inside & is_sound(flags) & (found["y"] != UNSCORED)
        found["y"] = xp.where(counts, found["y"], UNSCORED).astype("i4")
        if "soft" in found:
            found["soft"] = found["soft"] * counts[..., None]
    return {
        "mask": inside & ((flags & NO_SIGNAL) == 0),
        "subject": subject[..., 0],
        "night": night[..., 0],
        "epoch": epoch,
        **{name: column.take(epoch, axis=0, mode="clip") for name, column in columns.items()},
        **found,
    }


def pipeline(sources: Mapping[str, Batches], start: int, stop: int, *, prefetch: int = 4) -> Any:
    """Read the batches of some steps ahead of time, on a thread of Grain's.

    No iterator state needs saving: a run resumes exactly by starting at its step.

    Parameters
    ----------
    sources : mapping of str to Batches
        A source for each stream.
    start, stop : int
        The first step, and the one after the last.
    prefetch : int
        How many steps to read ahead.

    Returns
    -------
    iterator of dict
        For each step, a batch of each source under its name.
    """
    return read_ahead(lambda step: {k: s[step] for k, s in sources.items()}, start, stop, prefetch)


def read_ahead(read: Callable[[Any], Any], start: int, stop: int, prefetch: int) -> Any:
    """``read(start)``, ``read(start + 1)`` and so on, computed on a thread of Grain's."""
    import grain

    options = grain.ReadOptions(num_threads=min(prefetch, 1), prefetch_buffer_size=prefetch)
    return iter(grain.MapDataset.range(start, stop).map(read).to_iter_dataset(options))
