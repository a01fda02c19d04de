"""The 19 features, freed of gain and set against the rest of their night.

A recorder's filter or another montage adds about the same to a band's log power all night, so
each epoch is described twice: as it is, apart from the gain, and by where it lies in its night.
A network also learns how long and how varied the night is, and so how far to trust the second.
"""

import numpy as np

from sleepjax.data.features import BANDS_HZ, SCALES
from sleepjax.data.quality import sound_epochs

_POWERS = (*SCALES, *BANDS_HZ)
_MEASURES = (*(f"power_{name}" for name in _POWERS), *(f"entropy_{scale}" for scale in SCALES))
RELATIVE_NAMES = (
    *_MEASURES,
    *(f"{name}_in_night" for name in _MEASURES),
    *(f"power_{name}_over_sleep" for name in _POWERS),
    *(f"power_{name}_range" for name in _POWERS),
    "night_length",
)

_MIDDLE = [_POWERS.index(name) for name in ("D4", "D3", "D2")]
_THETA, _GAMMA = _POWERS.index("theta"), _POWERS.index("gamma")
_LEAST_RANGE = np.r_[np.full(len(_POWERS), 0.5), np.full(len(SCALES), 0.2)]
_FULL_NIGHT = 480
"""Epochs beyond which a longer recording tells no more about its sleeper."""


def measures(features: np.ndarray) -> np.ndarray:
    """Log powers of 6 scales and 5 bands, then the scales' entropies: shape (n_epochs, 17).

    The bands come as shares of a total that drift can swamp, so they are put on the scales' level
    by the range that both cover, 4 to 30 Hz. Spectral entropy and edge hang on that total too,
    and are left out.
    """
    energies, entropies, shares = np.split(features[:, :17].astype(np.float32), [6, 12], 1)
    level = np.logaddexp.reduce(energies[:, _MIDDLE], 1) - np.logaddexp.reduce(shares[:, 1:4], 1)
    return np.column_stack([energies, shares + level[:, None], entropies])


def relate(values: np.ndarray, night: np.ndarray) -> np.ndarray:
    """The :data:`RELATIVE_NAMES`, from the :func:`measures` of epochs and of their night."""
    n = len(_POWERS)
    low, middle, high = np.quantile(night, [0.05, 0.5, 0.95], axis=0)
    # Muscle is quietest against theta in non-REM sleep, however much wake surrounds it.
    muscle = night[:, _GAMMA] - night[:, _THETA]
    sleep = np.median(night[muscle <= np.quantile(muscle, 0.3), :n], 0)
    whole = np.r_[(high - low)[:n], np.log(min(len(night), _FULL_NIGHT) / _FULL_NIGHT)]
    columns = [
        values[:, :n] - sleep[_MIDDLE].mean(),
        values[:, n:],
        (values - middle) / (high - low + _LEAST_RANGE),
        values[:, :n] - sleep,
        np.broadcast_to(whole, (len(values), n + 1)),
    ]
    return np.concatenate(columns, 1, dtype=np.float32)


def relate_to_night(features: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """:func:`relate` for the 19 features of a whole night. Artefacts do not describe it."""
    values, sound = measures(features), sound_epochs(flags)
    return relate(values, values[sound] if sound.any() else values)
