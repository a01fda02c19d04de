"""Filtering and resampling by SciPy's recursive and polyphase filters, an hour at a time.

Published models were trained on exactly these.
"""

from fractions import Fraction

import numpy as np

_BLOCK_S, _MARGIN_S = 3600, 60


def filter_and_resample(
    x: np.ndarray,
    sfreq: float,
    new_sfreq: float,
    n_times: int,
    band: tuple[float | None, float | None],
    order: int,
) -> np.ndarray:
    """``n_times`` samples at ``new_sfreq``, after a Butterworth filter forwards and backwards.

    An edge of ``band`` that is None, or not under the Nyquist frequency, is left out.
    """
    from scipy import signal

    low, high = (edge if edge and edge < sfreq / 2 else None for edge in band)
    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    edges = [low, high] if low and high else low or high
    ratio = Fraction(new_sfreq / sfreq).limit_denominator(10_000)
    out = np.zeros(n_times, np.float32)
    for start_s in range(0, int(np.ceil(n_times / new_sfreq)), _BLOCK_S):
        first_s = max(start_s - _MARGIN_S, 0)
        block = x[round(first_s * sfreq) : round((start_s + _BLOCK_S + _MARGIN_S) * sfreq)]
        block = block.astype(np.float64)
        if edges:
            block = signal.sosfiltfilt(
                signal.butter(order, edges, kind, False, "sos", sfreq), block
            )
        block = signal.resample_poly(block, ratio.numerator, ratio.denominator)
        start = round(start_s * new_sfreq)
        part = out[start : round((start_s + _BLOCK_S) * new_sfreq)]
        block = block[start - round(first_s * new_sfreq) :][: len(part)]
        part[: len(block)] = block
    return out
