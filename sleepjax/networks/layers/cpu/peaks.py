"""Max pooling that records where each peak was, and its gradient."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt

from sleepjax.networks.layers.sliding import Sliding, shift


def peaks(
    x: Float[Array, "n time width"], windows: Sliding, lowest: bool = False
) -> tuple[Float[Array, "n steps width"], UInt[Array, "n steps width"]]:
    """The highest value of each window, or the lowest, and the first tap that holds it."""
    taps = windows.taps(windows.strides(x, np.inf if lowest else -np.inf))
    beats, best = (jax.lax.lt, jax.lax.min) if lowest else (jax.lax.gt, jax.lax.max)
    # A test for equality with the peak could miss, where XLA computes x twice and rounds it apart.
    peak, which = taps[0], jnp.zeros(taps[0].shape, jnp.int32)
    for place, tap in enumerate(taps[1:], 1):
        which = jax.lax.select(beats(tap, peak), jax.lax.full_like(which, place), which)
        peak = best(peak, tap)
    return peak, which.astype(np.min_scalar_type(windows.size))


def spread(
    values: Float[Array, "n steps width"], which: Array, windows: Sliding, length: int
) -> Float[Array, "n length width"]:
    """Put ``values`` back where :func:`peaks` found them, among zeros: its gradient."""
    parts = []
    for ahead in range(windows.reach):
        taps = ahead * windows.stride + jnp.arange(windows.stride)[:, None]
        # Arithmetic, since a selection would compile to branches on a CPU.
        chosen = jnp.maximum(1 - jnp.abs(which[:, :, None].astype(jnp.float32) - taps), 0)
        part = chosen.astype(values.dtype) * values[:, :, None]
        part = part.reshape(len(values), -1, values.shape[-1])
        parts.append(shift(part, ahead * windows.stride - windows.left, length))
    return sum(parts[1:], parts[0])
