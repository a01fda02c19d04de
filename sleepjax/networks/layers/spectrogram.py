"""Log spectrograms, and a learned bank of filters over their bins."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.platform import per_device, platform
from sleepjax.networks.layers.weights import Rng, param

_POWER_FLOOR = 1e-4


def fft_size(hop: int) -> int:
    """The least power of two that holds a frame of two hops."""
    return 1 << (2 * hop - 1).bit_length()


def log_spectrogram(
    x: Float[Array, "n time channels"], hop: int
) -> Float[Array, "n frames channels bins"]:
    """Decibels, from -40 up, of Hamming frames that are two hops long."""
    hops = x[:, : x.shape[1] // hop * hop].reshape(len(x), -1, hop, x.shape[2]).swapaxes(2, 3)
    frames = jnp.concatenate([hops[:, :-1], hops[:, 1:]], -1).astype(jnp.float32)
    return 10 * jnp.log10(_power(frames, np.hamming(2 * hop), fft_size(hop)) + _POWER_FLOOR)


def frame_power(
    x: Float[Array, "n time channels"], taper: np.ndarray, hop: int
) -> Float[Array, "n frames channels bins"]:
    """The squared magnitudes of tapered frames that are ``hop`` samples apart, without padding."""
    size, reach = len(taper), -(-len(taper) // hop)
    count = (x.shape[1] - size) // hop + 1
    x = jnp.pad(x, ((0, 0), (0, hop), (0, 0)))[:, : (count + reach - 1) * hop]
    hops = x.astype(jnp.float32).reshape(len(x), -1, hop, x.shape[2]).swapaxes(2, 3)
    frames = jnp.concatenate([hops[:, i : i + count] for i in range(reach)], -1)
    return _power(frames[..., :size], taper, size)


def _power(frames: Float[Array, "n ... samples"], taper: np.ndarray, size: int) -> Array:
    def by_fft(frames: Array) -> Array:
        spectrum = jnp.fft.rfft(frames * taper.astype(np.float32), size)
        return jnp.square(spectrum.real) + jnp.square(spectrum.imag)

    if platform() != "tpu":
        return per_device(by_fft, frames)
    # A TPU has no unit for FFTs, and one product with the transform's matrix is quicker.
    waves = np.fft.rfft(np.diag(taper), size)
    parts = (
        jnp.matmul(frames, np.float32(w), precision="highest") for w in (waves.real, waves.imag)
    )
    return jnp.add(*map(jnp.square, parts))


def triangles(filters: int, bins: int) -> Float[np.ndarray, "bins filters"]:
    """Evenly spaced triangles of height 1, each from one neighbour's peak to the other's."""
    corners = np.floor(np.linspace(0, bins - 0.5, filters + 2))
    shapes = [np.interp(np.arange(bins), corners[i : i + 3], [0, 1, 0]) for i in range(filters)]
    return np.stack(shapes, 1).astype(np.float32)


class FilterBank(nnx.Module):
    """Triangular filters whose weights each channel learns to scale, between 0 and 1."""

    def __init__(self, channels: int, bins: int, filters: int, rng: Rng) -> None:
        self.gains = param(rng.normal(size=(channels, bins, filters)))

    @named
    def __call__(self, x: Float[Array, "n frames channels bins"]) -> Float[Array, "n frames width"]:
        _, bins, filters = self.gains.shape
        bank = (jax.nn.sigmoid(self.gains[...]) * triangles(filters, bins)).astype(x.dtype)
        return jnp.concatenate([x[:, :, i] @ kernel for i, kernel in enumerate(bank)], -1)
