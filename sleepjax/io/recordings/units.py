"""Turning a signal into microvolts, whatever its file says or leaves unsaid."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from sleepjax.core.errors import InputError

MICROVOLTS = {"nV": 1e-3, "µV": 1.0, "mV": 1e3, "V": 1e6}

_PREFIXES = {"n": "nV", "nano": "nV", "m": "mV", "milli": "mV", "mili": "mV", "": "V"}
# After case folding, with the forms that µ takes when its encoding was mistaken.
_MICRO = ("u", "μ", "micro", "mikro", "mu", "mc", "âμ", "î1⁄4", "æ", "?", "\ufffd")
_PLAUSIBLE_UV = (0.1, 3000.0)
"""EEG or EOG whose typical second has a standard deviation outside this is in another unit."""

_STANDARDIZED = (0.15, 2.0)

_FLICKER_STEPS = 1.5
"""A standard deviation under this many of the converter's steps is its flicker, in any unit."""

_WINDOWS = 512


def parse_unit(text: str) -> str | None:
    """The key of ``MICROVOLTS`` that ``text`` spells, or None."""
    plain = re.sub(r"[\s\[\]()._-]", "", unicodedata.normalize("NFKC", text).casefold())
    match = re.fullmatch(r"(.*?)v(?:olts?)?", plain)
    if not match:
        return None
    return "µV" if match[1] in _MICRO else _PREFIXES.get(match[1])


def require_unit(text: str) -> str:
    """The unit that a user named."""
    if unit := parse_unit(str(text)):
        return unit
    raise InputError(f"Unknown unit {text!r}. Give --unit one of: uV, mV, V, nV.")


def settle_unit(
    x: np.ndarray,
    sfreq: float,
    stated: str,
    label: str,
    *,
    is_brain: bool,
    peers: Iterable[np.ndarray] = (),
) -> tuple[str, str]:
    """The unit to read ``x`` in, and a note if that is an assumption.

    Parameters
    ----------
    is_brain : bool
        Whether the signal is EEG or EOG, whose amplitude can overrule the stated unit.
    peers : iterable of ndarray
        The source's other EEG, at this rate and with this stated unit. They are loaded only to
        tell a dead channel from one in a larger unit.
    """
    unit, seconds = parse_unit(stated), _seconds(x, sfreq)
    size = _typical(seconds)
    low, high = _PLAUSIBLE_UV
    if unit and (not is_brain or not size or low <= size * MICROVOLTS[unit] <= high):
        return unit, ""
    guess, plain = _guess(size), unit or "µV"
    if is_brain and MICROVOLTS[guess] > MICROVOLTS[plain]:
        is_noise = _is_noise(seconds, sfreq)
        if size < _FLICKER_STEPS * (3 if is_noise else 1) * _step(seconds):
            guess = plain
        elif is_noise:
            guess = _guess(max([size, *(_typical(_seconds(peer, sfreq)) for peer in peers)]))
        if guess == plain or guess != _guess(size):
            faint = f"{size * MICROVOLTS[guess]:.2g} µV"
            return guess, f"{label!r} seems dead: it holds only noise of {faint}."
    if unit and not low <= size * MICROVOLTS[guess] <= high:
        guess = unit
    if unit:
        cause = f"is marked {stated!r}, which gives an implausible {size * MICROVOLTS[unit]:.3g} µV"
    else:
        cause = f"has the unit {stated!r}, which is not a voltage" if stated else "has no unit"
    return guess, (
        f"{label!r} {cause}; assumed {guess}, which makes its typical amplitude "
        f"{size * MICROVOLTS[guess]:.3g} µV. Give --unit if that is wrong."
    )


def is_standardized(x: np.ndarray, sfreq: float) -> bool:
    """Whether ``x`` has about unit size, as after a z-score: too small for µV, too large for mV."""
    return _STANDARDIZED[0] <= _typical(_seconds(x, sfreq)) <= _STANDARDIZED[1]


def _seconds(x: np.ndarray, sfreq: float) -> np.ndarray:
    """Seconds spread evenly over ``x``, each less its first sample, without those in gaps."""
    size = min(max(round(sfreq), 8), len(x))
    windows = x[: len(x) // size * size].reshape(-1, size)
    windows = windows[:: max(len(windows) // _WINDOWS, 1)].astype(np.float64)
    windows = windows[np.isfinite(windows).all(1)]
    return windows - windows[:, :1]


def _typical(seconds: np.ndarray) -> float:
    """The median standard deviation, without the part of the night in which the lead was dead."""
    spreads = seconds.std(1)
    spreads = spreads[spreads > 0]
    if not len(spreads):
        return 0.0
    return float(np.median(spreads[spreads > np.quantile(spreads, 0.95) / 300]))


def _guess(size: float) -> str:
    return "µV" if size >= 0.5 or not size else "mV" if size >= 5e-4 else "V"


def _step(seconds: np.ndarray) -> float:
    """The smallest difference between two values in a second: the converter's last bit."""
    steps = np.diff(np.sort(seconds, 1), axis=1)
    return float(steps[steps > 0].min()) if steps.any() else 0.0


def _is_noise(seconds: np.ndarray, sfreq: float) -> bool:
    """Whether samples 10 ms apart are as unlike as in white noise or hum. In EEG they are alike."""
    lag = min(max(round(sfreq / 100), 1), seconds.shape[1] - 1)
    changes = (seconds[:, lag:] - seconds[:, :-lag]).var(1)
    return bool(np.median(changes - 1.5 * seconds.var(1)) >= 0)
