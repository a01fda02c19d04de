"""Turning a signal into microvolts, whatever its file says or leaves unsaid."""

import re
import unicodedata

import numpy as np

from sleepjax.core.errors import InputError

MICROVOLTS = {"nV": 1e-3, "µV": 1.0, "mV": 1e3, "V": 1e6}

_PREFIXES = {"n": "nV", "nano": "nV", "m": "mV", "milli": "mV", "mili": "mV", "": "V"}
# After case folding, with the forms that µ takes when its encoding was mistaken.
_MICRO = ("u", "μ", "micro", "mikro", "mu", "mc", "âμ", "î1⁄4", "æ", "?", "\ufffd")
_PLAUSIBLE_UV = (0.1, 3000.0)
"""EEG or EOG whose typical second has a standard deviation outside this is in another unit."""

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


def spreads(x: np.ndarray, sfreq: float) -> np.ndarray:
    """Standard deviations of seconds spread evenly over ``x``; 0 for a flat or missing one."""
    size = min(max(round(sfreq), 8), len(x))
    windows = x[: len(x) // size * size].reshape(-1, size)
    windows = windows[:: max(len(windows) // _WINDOWS, 1)].astype(np.float64)
    return np.nan_to_num((windows - windows[:, :1]).std(1))


def settle_unit(
    x: np.ndarray, sfreq: float, stated: str, label: str, *, is_brain: bool
) -> tuple[str, str]:
    """The unit to read ``x`` in, and a note if that is an assumption.

    Parameters
    ----------
    is_brain : bool
        Whether the signal is EEG or EOG, whose amplitude can overrule the stated unit.
    """
    unit = parse_unit(stated)
    found = spreads(x, sfreq)
    size = float(np.median(found[found > 0])) if found.any() else 0.0
    low, high = _PLAUSIBLE_UV
    if unit and (not is_brain or not size or low <= size * MICROVOLTS[unit] <= high):
        return unit, ""
    guess = "µV" if size >= 0.5 or not size else "mV" if size >= 5e-4 else "V"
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
