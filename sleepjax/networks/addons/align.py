"""A fixed linear map of the input, which makes a new recording look like the training cohort's."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.base import Network
from sleepjax.networks.layers.platform import per_device
from sleepjax.networks.layers.weights import Rng, statistic


@dataclass(frozen=True, kw_only=True)
class Align(Addon):
    """A filter for each channel of a waveform, or an affine map of a feature vector.

    It starts as the identity, and no optimiser moves it.
    """

    def attach(self, network: Network, rng: Rng) -> None:
        spec = network.spec
        network.align = _Filter(spec) if spec.is_waveform else _Affine(spec.shape[0])


def frame_length(spec: InputSpec) -> int:
    """Samples in two seconds: the filter's span, which resolves 0.5 Hz."""
    return 2 * max(round(spec.sfreq), 1)


class _Affine(nnx.Module):
    def __init__(self, width: int) -> None:
        self.matrix, self.shift = statistic(np.eye(width)), statistic(np.zeros(width))

    def __call__(self, x: Float[Array, "n features"]) -> Float[Array, "n features"]:
        return jnp.matmul(x, self.matrix[...], precision="highest") + self.shift[...]


class _Filter(nnx.Module):
    """Centred taps. Each epoch is filtered alone, mirrored at its ends."""

    def __init__(self, spec: InputSpec) -> None:
        taps = np.zeros((frame_length(spec) + 1, len(spec.ch_names)))
        taps[len(taps) // 2] = 1
        self.taps = statistic(taps)

    def __call__(self, x: Float[Array, "n time channels"]) -> Float[Array, "n time channels"]:
        reach = self.taps.shape[0] // 2
        padded = jnp.pad(x.mT, ((0, 0), (0, 0), (reach, reach)), "reflect")
        length = padded.shape[-1]

        def filtered(taps: Array, rows: Array) -> Array:
            spectrum = jnp.fft.rfft(rows) * jnp.fft.rfft(taps.T, length)
            return jnp.fft.irfft(spectrum, length)[..., 2 * reach :].mT

        return per_device(filtered, padded, shared=(self.taps[...],))
