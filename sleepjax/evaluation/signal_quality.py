"""How much of a night or a cohort has a usable signal, in numbers and in words."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sleepjax.core import EPOCH_S, NO_SIGNAL, Flag, Hypnodensity
from sleepjax.core.stages import is_sound, main_fault

FAULTS = {
    Flag.FLAT: "a flat line",
    Flag.CLIPPED: "clipping",
    Flag.MISSING: "gaps in the file",
    Flag.DISCONNECTED: "a disconnected lead",
    Flag.HUM: "mains hum",
    Flag.NOISE: "noise or muscle",
    Flag.MOVEMENT: "pops or movement",
    Flag.HEARTBEAT: "heartbeat in the EEG",
}
"""Each flag in plain words."""

_GRADES = (
    (0.05, "good", ""),
    (0.2, "fair", "Sleep time may be too short by up to that much."),
    (0.5, "poor", "The statistics describe only the rest. Try another channel."),
    (1.0, "unusable", "Do not use the statistics. Try another channel."),
)
"""The largest share of rejected or clipped epochs in each grade, and what follows from it."""


@dataclass(frozen=True, kw_only=True)
class SignalQuality:
    """What :func:`summarize_quality` returns.

    Attributes
    ----------
    n_epochs : int
        How many epochs were judged.
    shares : mapping of str to float
        The share of epochs with each flag that occurs, by its name in lower case.
    ruined : float
        The share of rejected epochs, whose EEG cannot be read.
    grade : {"good", "fair", "poor", "unusable"}
        With up to 5%, 20%, 50% or more of the epochs rejected or clipped.
    verdict : str
        The same in plain words.
    """

    n_epochs: int
    shares: Mapping[str, float]
    ruined: float
    grade: str
    verdict: str

    def as_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return asdict(self)


def summarize_quality(flags: ArrayLike) -> SignalQuality:
    """Sum up the signal quality of a night or a cohort.

    Parameters
    ----------
    flags : array of int, shape (n_epochs,)
        The :class:`~sleepjax.Flag` bits of each epoch, as in a staged night's or a store's
        ``flags``.

    Returns
    -------
    SignalQuality
        The share of each kind of artefact, a ``grade`` and a ``verdict``.

    Examples
    --------
    >>> sj.data.summarize_quality([0] * 97 + [sj.Flag.DISCONNECTED] * 3).verdict
    'The signal is good: 3% of it (1.5 min) cannot be read, because of a disconnected lead.'
    """
    flags = np.asarray(flags, np.uint8).ravel()
    n, lost = max(len(flags), 1), flags[(flags & NO_SIGNAL) != 0]
    spoiled = np.count_nonzero(~is_sound(flags)) / n
    grade, advice = next(rest for most, *rest in _GRADES if spoiled <= most)
    found = "all of it can be read."
    if len(lost):
        found = f"{_amount(len(lost), n)} cannot be read, because of {_causes(lost, n)}."
    sentences = [f"The signal is {grade}: {found}"]
    kept = flags[(flags & NO_SIGNAL) == 0]
    if len(lost) / n > _GRADES[0][0]:
        sentences.append(advice)
    if clipped := np.count_nonzero(kept & Flag.CLIPPED):
        sentences.append(f"In {_amount(clipped, n)} it is clipped, and its stages deserve a look.")
    if hum := np.count_nonzero(kept & Flag.HUM):
        sentences.append(f"In {_amount(hum, n)} there is mains hum, which the filter removes.")
    if beats := np.count_nonzero(kept & Flag.HEARTBEAT):
        sentences.append(f"In {_amount(beats, n)} the heartbeat shows, which can shift stages.")
    counts = {str(flag.name).lower(): int(np.count_nonzero(flags & flag)) for flag in Flag}
    return SignalQuality(
        n_epochs=len(flags),
        shares={name: count / n for name, count in counts.items() if count},
        ruined=len(lost) / n,
        grade=grade,
        verdict=" ".join(sentences),
    )


def missing_time(hypnodensity: Hypnodensity) -> dict[str, float]:
    """``missing_min`` and ``missing_pct``: how much of the whole night has no stage."""
    n = int(np.count_nonzero(~hypnodensity.has_stage))
    return {"missing_min": n * EPOCH_S / 60, "missing_pct": 100 * n / max(len(hypnodensity), 1)}


def _causes(lost: np.ndarray, n: int) -> str:
    faults, counts = np.unique(main_fault(lost), return_counts=True)
    if len(faults) == 1:
        return FAULTS[Flag(int(faults[0]))]
    *first, last = (
        f"{FAULTS[Flag(int(faults[i]))]} ({_percent(counts[i] / n)})"
        for i in np.argsort(-counts, kind="stable")
    )
    return f"{', '.join(first)} and {last}"


def _amount(count: int | np.integer, n: int) -> str:
    minutes = int(count) * EPOCH_S / 60
    time = f"{minutes:g} min" if minutes < 600 else f"{minutes / 60:,.0f} h"
    return f"{_percent(int(count) / n)} of it ({time})"


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"
