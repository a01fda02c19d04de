"""Convolution and pooling along time, channels last."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.cpu.fused import Deferred, convolved, summarize
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import platform
from sleepjax.networks.layers.sliding import Padding, Sliding
from sleepjax.networks.layers.weights import Rng, uniform


def output_length(length: int, size: int, stride: int, padding: Padding) -> int:
    """Steps left after a convolution or a pooling."""
    return Sliding.over(length, size, stride, padding).steps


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

    @named
    def __call__(self, x: Float[Array, "n time n_in"]) -> Float[Array, "n time_out n_out"]:
        kernel, windows = self.kernel[...], self.windows(x.shape[1])
        if platform() == "cpu":
            (y,) = summarize(convolved(Deferred.of(x), kernel, windows)).values
        else:
            y = convolve(x, kernel, windows)
        return y if self.bias is None else y + self.bias[...].astype(x.dtype)

    def windows(self, length: int) -> Sliding:
        """Where the kernel lies on ``length`` steps."""
        return Sliding.over(length, self.size, self.stride, self.padding)


def convolve(
    x: Float[Array, "n time n_in"], kernel: Float[Array, "size n_in n_out"], windows: Sliding
) -> Float[Array, "n steps n_out"]:
    """XLA's own convolution."""
    return jax.lax.conv_general_dilated(
        x,
        kernel.astype(x.dtype),
        (windows.stride,),
        [windows.padding(x.shape[1])],
        dimension_numbers=("NWC", "WIO", "NWC"),
    )


def max_pool(
    x: Float[Array, "n time width"],
    size: int,
    stride: int,
    padding: Padding = 0,
    fill: float = -jnp.inf,
) -> Float[Array, "n time_out width"]:
    """Max pooling along time, padded with ``fill``. The first of equals takes the gradient."""
    windows = Sliding.over(x.shape[1], size, stride, padding)
    if platform() == "cpu":
        (highest,) = summarize(Deferred.of(x), windows).values
    else:
        pads = (0, 0), windows.padding(x.shape[1]), (0, 0)
        highest = jax.lax.reduce_window(x, -np.inf, jax.lax.max, (1, size, 1), (1, stride, 1), pads)
    return with_fill(highest, windows.padded(x.shape[1]), fill)


def with_fill(highest: Float[Array, "n steps width"], padded: np.ndarray, fill: float) -> Array:
    """The maxima of windows, had those that are ``padded`` also held ``fill``."""
    if fill == -np.inf or not padded.any():
        return highest
    return jnp.where(padded[:, None] & (highest < fill), fill, highest)
