"""The geometry of a window that slides along time."""

from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Num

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

    def padding(self, length: int) -> tuple[int, int]:
        """How far the windows reach before and after ``length`` values."""
        return self.left, max(self.span - self.left - length, 0)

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
