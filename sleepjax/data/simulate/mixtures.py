"""The signal and annotation models of Huijben et al., in which the true hypnodensity is known."""

import dataclasses
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.data.store import Store
from sleepjax.data.writer import NightArrays, write_store
from sleepjax.evaluation.divergence import label_distribution

SPEC = InputSpec(sfreq=100.0, ch_names=("X1", "X2", "X3"), class_names=("C1", "C2", "C3"))
_CLASS_HZ = np.array([[2.5], [6.0], [11.0]])
_FLOOR = 0.01
_SIGNALS, _LABELS = range(2)


def simulate_mixtures(
    out: str | Path,
    *,
    n_recordings: int = 200,
    tau: float = 0.25,
    seed: int = 0,
    n_epochs: int = 180,
    first_product: Literal["square", "cross"] = "square",
) -> Store:
    """Write a store of three sines that wax and wane, mixed non-linearly into three channels.

    Follows Appendix D.1 and Eq. 2 of the hypnodensity paper. A recording takes 6.5 MB.

    Parameters
    ----------
    out : path
        A new or empty folder.
    n_recordings : int
        How many recordings, each of another person.
    seed : int
        Seeds the signals and the labels.
    tau : float
        Ambiguity of the labels; 0 always picks the largest share. The signals do not depend on
        it: :func:`relabel` gives the labels for another.
    n_epochs : int
        Length of a recording, which is also the period of the amplitudes.
    first_product : {"square", "cross"}
        The first channel's product: source 1 by itself, as printed, or by source 2, as the
        paper may have meant.

    Returns
    -------
    Store
        One person a recording, ``sim000`` on. Its annotations, each (n_rows, 3), are the epoch's
        mean ``amplitude``, its ``mixture`` (mean normalised amplitude), and the
        ``label_distribution`` from which ``y`` was drawn.
    """
    require(
        n_recordings >= 1 and n_epochs >= 1 and seed >= 0,
        f"Need n_recordings ≥ 1, n_epochs ≥ 1, seed ≥ 0; got {n_recordings}, {n_epochs}, {seed}.",
    )
    require(
        first_product in ("square", "cross"),
        f"first_product must be 'square' or 'cross', got {first_product!r}.",
    )

    def nights() -> Iterator[NightArrays]:
        for i in range(n_recordings):
            amplitudes, sources = _sources(np.random.default_rng([seed, _SIGNALS, i]), n_epochs)
            by_epoch = amplitudes.reshape(3, n_epochs, -1)
            mixture = (by_epoch / by_epoch.sum(0)).mean(-1).T.astype(np.float32)
            y, distribution = _draw_labels(mixture, tau, seed, first_row=i * n_epochs)
            name = f"sim{i:0{max(3, len(str(n_recordings - 1)))}}"
            yield NightArrays(
                name=name,
                subject=name,
                x=_mix(sources, first_product).reshape(n_epochs, *SPEC.shape),
                y=y,
                annotations={
                    "amplitude": by_epoch.mean(-1).T,
                    "mixture": mixture,
                    "label_distribution": distribution,
                },
            )

    return write_store(out, nights(), SPEC, simulated=True)


def relabel(store: Store | str | Path, *, tau: float, seed: int = 0) -> Store:
    """The same signals with the labels that :func:`simulate_mixtures` draws for ``tau``.

    Nothing is written: the result shares the signals on disk, and holds its labels in memory.
    Pass it on as an object, since its folder still holds the old labels.

    Parameters
    ----------
    store : Store or path
        One that :func:`simulate_mixtures` wrote.
    tau : float
        Ambiguity of the new labels; 0 always picks the largest share.
    seed : int
        Seeds the draw of the labels.

    Returns
    -------
    Store
        With other ``y``, ``label_distribution`` and digest.
    """
    store = Store.open(store)
    require(
        "mixture" in store.annotations,
        f"{store.name} has no true mixtures. Give a store that simulate_mixtures wrote.",
    )
    y, distribution = _draw_labels(store.annotations["mixture"], tau, seed, first_row=0)
    return dataclasses.replace(
        store,
        y=y,
        annotations={**store.annotations, "label_distribution": distribution},
        digest=hashlib.sha256(store.digest.encode() + y.tobytes()).hexdigest(),
    )


def _draw_labels(
    mixture: np.ndarray, tau: float, seed: int, first_row: int
) -> tuple[np.ndarray, np.ndarray]:
    """Row ``r`` of a store always meets the same random number, whatever ``tau`` is."""
    distribution = label_distribution(mixture, tau)
    stream = np.random.PCG64([seed, _LABELS]).advance(first_row)
    draws = np.random.Generator(stream).random((len(mixture), 1))
    y = (draws >= distribution.cumsum(-1)[:, :-1]).sum(-1)
    return y.astype(np.int8), distribution.astype(np.float32)


def _sources(rng: np.random.Generator, n_epochs: int) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes, and the sines scaled by them; each (3, n_times)."""
    n_times = n_epochs * SPEC.shape[0]
    samples = np.arange(n_times)
    hz = _CLASS_HZ + rng.uniform(-0.5, 0.5, (3, 1))
    phase, shift = rng.random((2, 3, 1))
    high, width = rng.uniform(0.5, 1, (3, 1)), rng.uniform(1 / 20, 1 / 4, (3, 1))
    # A square wave that is high in the middle half of its period, convolved with a Hann window,
    # is the window's integral up to the distance from the nearer edge.
    inside = 0.25 - np.abs(_wrap(samples / n_times + shift))
    edge = np.clip(inside / width.astype(np.float32), -0.5, 0.5)
    smoothed = np.clip(0.5 + edge + np.sin(2 * np.pi * edge) / (2 * np.pi), 0, 1)
    amplitudes = _FLOOR + (high - _FLOOR).astype(np.float32) * smoothed
    return amplitudes, amplitudes * np.sin(2 * np.pi * _wrap(hz / SPEC.sfreq * samples + phase))


def _wrap(cycles: np.ndarray) -> np.ndarray:
    """Drop whole cycles, after which float32 is precise enough, and its sine much faster."""
    return (cycles - np.rint(cycles)).astype(np.float32)


def _mix(sources: np.ndarray, first_product: str) -> np.ndarray:
    a, b, c = sources
    channels = (
        0.3 * a * (a if first_product == "square" else b) + 0.7 * c,
        0.6 * a + 0.4 * b * c,
        0.4 * a + 0.5 * b + 0.1 * c**2,
    )
    return np.stack(channels, -1)
