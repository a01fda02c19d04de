"""The geometry of a window that slides along time, and max pooling over it."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Num, UInt

Padding = int | tuple[int, int] | Literal["same"]
"""Zeros on each side, on (left, right), or enough for ⌈n / stride⌉ outputs, the odd one right."""


class Sliding(NamedTuple):
    """``steps`` windows of ``size``, ``stride`` apart, from ``left`` before the first value."""

    size: int
    stride: int
    left: int
    steps: int

    @classmethod
    def over(cls, length: int, size: int, stride: int, padding: Padding) -> "Sliding":
        """The windows that fit ``length`` values with ``padding``."""
        if padding == "same":
            total = max((-(-length // stride) - 1) * stride + size - length, 0)
            left, right = total // 2, total - total // 2
        else:
            left, right = (padding, padding) if isinstance(padding, int) else padding
        return cls(size, stride, left, (left + length + right - size) // stride + 1)

    @property
    def span(self) -> int:
        """The values that the windows cover, padding included."""
        return (self.steps - 1) * self.stride + self.size

    @property
    def reach(self) -> int:
        """The strides that one window touches."""
        return -(-self.size // self.stride)

    def tiled(self, tile: int) -> "Sliding":
        """Wider windows that each hold ``tile`` of these."""
        size = (tile - 1) * self.stride + self.size
        return Sliding(size, tile * self.stride, self.left, -(-self.steps // tile))

    def padded(self, length: int) -> np.ndarray:
        """Whether each window reaches beyond ``length`` values."""
        starts = np.arange(self.steps) * self.stride - self.left
        return (starts < 0) | (starts + self.size > length)

    def strides(
        self, x: Float[Array, "n time width"], fill: float = 0.0
    ) -> Float[Array, "n strides stride width"]:
        """``x``, padded and cut so that window ``i`` starts with stride ``i``."""
        length = (self.steps + self.reach - 1) * self.stride
        return shift(x, self.left, length, fill).reshape(len(x), -1, self.stride, x.shape[-1])

    def taps(self, strides: Array) -> list[Float[Array, "n steps width"]]:
        """The first, second... value of every window, from the result of :meth:`strides`."""
        places = (divmod(tap, self.stride) for tap in range(self.size))
        return [strides[:, ahead : ahead + self.steps, phase] for ahead, phase in places]


def shift(x: Num[Array, "n time ..."], by: int, length: int, fill: float = 0.0) -> Array:
    """``length`` steps of ``x``, moved later ``by`` some, with ``fill`` where there is nothing."""
    widths = [(0, 0, 0)] * x.ndim
    widths[1] = by, length - x.shape[1] - by, 0
    return jax.lax.pad(x, np.array(fill, x.dtype), widths)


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
