"""Random views of epochs, made on the device inside the step."""

import math
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.data.front_end import TYPICAL_UV
from sleepjax.networks.layers.platform import per_device, platform, split_rows

_NOTCH_WIDTH_HZ, _NOTCH_RINGS_S = 2.0, 2.0
_BASE = 5


@dataclass(frozen=True, kw_only=True)
class Augmentation:
    """SleePyCo's six changes to a waveform, and our own three for feature vectors.

    Each change to a waveform hits each epoch with chance ``probability``, in the order below.
    A size of 0, or None, turns a change off.

    Attributes
    ----------
    probability : float
        The chance of each change to a waveform, for each epoch. Feature vectors always change.
    scale : (float, float) or None
        Range of the amplitude's factor.
    shift_s : float
        Largest shift in time, in seconds; the gap is filled with zeros.
    offset_uv : float
        Largest constant added, in µV.
    blank_s : float
        Longest stretch set to zero, in seconds.
    noise_uv : float
        Largest standard deviation of added Gaussian noise, in µV.
    notch_hz : (float, float) or None
        Range in Hz of the centre of a 2-Hz band stop, which is kept below Nyquist.
    feature_offset : float
        Standard deviation of a shift that is drawn for each feature and shared by a window, as
        another sleeper or recorder would cause. Its unit is the feature's standard deviation in the
        batch.
    feature_scale : float
        Standard deviation of the log of a factor that is drawn likewise.
    feature_noise : float
        Standard deviation of noise that is drawn for each value, in the shift's unit.
    """

    probability: float = 0.5
    scale: tuple[float, float] | None = (0.5, 2.0)
    shift_s: float = 3.0
    offset_uv: float = 10.0
    blank_s: float = 3.0
    noise_uv: float = 0.2
    notch_hz: tuple[float, float] | None = (1.5, 31.0)
    feature_offset: float = 0.2
    feature_scale: float = 0.1
    feature_noise: float = 0.1

    def __post_init__(self) -> None:
        require(0 <= self.probability <= 1, f"probability must be 0 to 1, got {self.probability}.")
        require(
            0 <= self.shift_s <= 30 and 0 <= self.blank_s <= 30,
            f"shift_s and blank_s must be 0 to 30, got {self.shift_s} and {self.blank_s}.",
        )

    def changes(self, spec: InputSpec) -> bool:
        """Whether this augmentation can change an input.

        Parameters
        ----------
        spec : InputSpec
            The kind of input: waveforms or feature vectors.

        Returns
        -------
        bool
            False if every input of this kind is sure to stay as it is.
        """
        if spec.is_waveform:
            return self.probability > 0
        return any((self.feature_offset, self.feature_scale, self.feature_noise))

    @jax.named_scope("augmentation")
    def __call__(
        self, x: Float[Array, "b l ..."], spec: InputSpec, key: PRNGKeyArray
    ) -> Float[Array, "b l ..."]:
        """Draw one view of a batch.

        Parameters
        ----------
        x : array of shape (b, l, ...)
            Windows of epochs, each of shape ``spec.shape``.
        spec : InputSpec
            Their kind, sampling rate and scaling.
        key : PRNG key
            Decides every change.

        Returns
        -------
        array
            The view, in the shape of ``x``.
        """
        if spec.is_waveform:
            epochs = split_rows(x.reshape(-1, *spec.shape))
            return split_rows(self._waveforms(epochs, spec, key).reshape(x.shape))
        return self._features(x, key)

    def _features(self, x: Float[Array, "b l f"], key: PRNGKeyArray) -> Array:
        draws = jax.random.normal(key, (len(x), x.shape[1] + 2, x.shape[2]))
        offset, scale, noise = draws[:, :1], draws[:, 1:2], draws[:, 2:]
        mean, spread = x.mean((0, 1)), x.std((0, 1))
        x = mean + (x - mean) * jnp.exp(self.feature_scale * scale)
        return x + spread * (self.feature_offset * offset + self.feature_noise * noise)

    def _waveforms(self, x: Float[Array, "n s c"], spec: InputSpec, key: PRNGKeyArray) -> Array:
        draw_key, noise_key = jax.random.split(key)
        draws = jax.random.uniform(draw_key, (13, len(x), 1, 1))
        hit, size, place = draws[:6] < self.probability, draws[6:12], draws[12]
        microvolt = 1 / TYPICAL_UV if spec.normalized else 1.0
        if self.scale:
            x = x * jnp.where(hit[0], _between(size[0], *self.scale), 1)
        if reach := round(self.shift_s * spec.sfreq):
            steps = jnp.floor(size[1] * (2 * reach + 1)) - reach
            x = shift(x, (hit[1] * steps).astype(int).ravel(), reach)
        if self.offset_uv:
            x = x + hit[2] * _between(size[2], -1, 1) * self.offset_uv * microvolt
        if longest := round(self.blank_s * spec.sfreq):
            length = hit[3] * jnp.floor(size[3] * (longest + 1))
            time = jnp.arange(x.shape[1])[:, None] - jnp.floor(place * (x.shape[1] - length + 1))
            x = jnp.where((time >= 0) & (time < length), 0, x)
        if self.noise_uv:
            noise = jax.random.normal(noise_key, x.shape)
            x = x + hit[4] * size[4] * self.noise_uv * microvolt * noise
        if self.notch_hz and spec.sfreq > 4 * _NOTCH_WIDTH_HZ:
            highest = spec.sfreq / 2 - _NOTCH_WIDTH_HZ / 2
            center = _between(size[5], *(min(edge, highest) for edge in self.notch_hz))
            x = jnp.where(hit[5], notch(x, center.ravel(), spec.sfreq), x)
        return x


def shift(x: Float[Array, "n s c"], steps: Array, reach: int) -> Float[Array, "n s c"]:
    """Delay each epoch by its ``steps``, at most ``reach`` either way, filling with zeros."""
    padded = jnp.pad(x, ((0, 0), (reach, reach), (0, 0)))
    starts, length = reach - steps, x.shape[1]
    if platform() != "tpu":
        return jax.vmap(partial(jax.lax.dynamic_slice_in_dim, slice_size=length))(padded, starts)
    # A TPU would loop over the rows. This moves them all at once, by each digit of their starts.
    for place in reversed(range(math.ceil(math.log(2 * reach + 1, _BASE)))):
        unit = _BASE**place
        kept, digits = length + unit - 1, starts // unit % _BASE
        padded = jnp.pad(padded, ((0, 0), (0, length + _BASE * unit - 1 - padded.shape[1]), (0, 0)))
        options = [padded[:, digit * unit :][:, :kept] for digit in range(_BASE)]
        padded = jax.lax.select_n(
            jnp.broadcast_to(digits[:, None, None], options[0].shape), *options
        )
    return padded


def notch(x: Float[Array, "n s c"], center_hz: Array, sfreq: float) -> Float[Array, "n s c"]:
    """A second-order IIR notch for each epoch, run forwards from rest.

    A recursion over samples would be serial, so this multiplies spectra instead, with enough
    padding for the filter's ringing to die away.
    """
    needed = x.shape[1] + _NOTCH_RINGS_S * sfreq
    length = min(m * 2 ** math.ceil(math.log2(needed / m)) for m in (1, 3, 5, 25))
    gain = 1 / (1 + math.tan(math.pi * _NOTCH_WIDTH_HZ / sfreq))
    delay = jnp.exp(-2j * jnp.pi * jnp.fft.rfftfreq(length))
    cosine = jnp.cos(2 * jnp.pi * center_hz / sfreq)[:, None, None]
    zeros = gain * (1 - 2 * cosine * delay + delay**2)
    poles = 1 - 2 * gain * cosine * delay + (2 * gain - 1) * delay**2

    def filtered(x: Array, response: Array) -> Array:
        return jnp.fft.irfft(jnp.fft.rfft(x.mT, length) * response, length).mT[:, : x.shape[1]]

    return per_device(filtered, x, zeros / poles)


def _between(share: Array, low: float, high: float) -> Array:
    return low + share * (high - low)
