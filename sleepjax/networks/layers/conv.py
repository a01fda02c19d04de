"""Convolution and pooling along time, channels last."""

from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.weights import Rng, uniform

Padding = int | tuple[int, int] | Literal["same"]
"""Zeros on each side, on (left, right), or enough for ⌈n / stride⌉ outputs, the odd one right."""


def pad_widths(length: int, size: int, stride: int, padding: Padding) -> tuple[int, int]:
    """The (left, right) widths that ``padding`` stands for."""
    if padding == "same":
        total = max((-(-length // stride) - 1) * stride + size - length, 0)
        return total // 2, total - total // 2
    return (padding, padding) if isinstance(padding, int) else padding


def output_length(length: int, size: int, stride: int, padding: Padding) -> int:
    """Steps left after a convolution or a pooling."""
    return (length + sum(pad_widths(length, size, stride, padding)) - size) // stride + 1


class Conv(nnx.Module):
    """A convolution with kernel ``(size, n_in, n_out)``, computed in the type of its input."""

    def __init__(
        self,
        n_in: int,
        n_out: int,
        size: int,
        rng: Rng,
        *,
        stride: int = 1,
        padding: Padding = "same",
        bias: bool = True,
    ) -> None:
        self.size, self.stride, self.padding = size, stride, padding
        self.kernel = uniform(rng, (size, n_in, n_out), size * n_in)
        self.bias = uniform(rng, (n_out,), size * n_in) if bias else nnx.data(None)

    def __call__(self, x: Float[Array, "n time n_in"]) -> Float[Array, "n time_out n_out"]:
        # Padding inside the convolution takes its gradient off XLA's fast CPU path.
        widths = pad_widths(x.shape[1], self.size, self.stride, self.padding)
        y = jax.lax.conv_general_dilated(
            jnp.pad(x, ((0, 0), widths, (0, 0))),
            self.kernel[...].astype(x.dtype),
            (self.stride,),
            "VALID",
            dimension_numbers=("NWC", "WIO", "NWC"),
        )
        return y if self.bias is None else y + self.bias[...].astype(x.dtype)


def max_pool(
    x: Float[Array, "n time width"],
    size: int,
    stride: int,
    padding: Padding = 0,
    fill: float = -jnp.inf,
) -> Float[Array, "n time_out width"]:
    """Max pooling along time, padded with ``fill``."""
    steps = output_length(x.shape[1], size, stride, padding)
    widths = pad_widths(x.shape[1], size, stride, padding)
    x = jnp.pad(x, ((0, 0), widths, (0, 0)), constant_values=fill)
    if size == stride:
        return x[:, : steps * size].reshape(len(x), steps, size, -1).max(2)
    return jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, (1, size, 1), (1, stride, 1), "VALID")
