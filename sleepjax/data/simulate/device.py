"""What a recorder does to a simulated signal."""

from dataclasses import dataclass

import numpy as np

from sleepjax.core.errors import require


@dataclass(frozen=True, kw_only=True)
class Device:
    """A simulated recorder of one EEG and one EOG channel.

    Attributes
    ----------
    gain : float
        Multiplies signal and noise alike; negative inverts them.
    highpass_hz, lowpass_hz : float
        Corners of a first-order high-pass and a second-order low-pass filter, without delay.
    noise_uv : float
        Standard deviation of the white noise that is added after the filters.
    ch_names : tuple of str
        The names of the EEG and of the EOG channel.
    sfreq : int
        Samples a second.
    """

    gain: float = 1.0
    highpass_hz: float = 0.2
    lowpass_hz: float = 45.0
    noise_uv: float = 1.0
    ch_names: tuple[str, str] = ("EEG Fpz-Cz", "EOG horizontal")
    sfreq: int = 100

    def __post_init__(self) -> None:
        require(np.isfinite(self.gain) and self.gain, f"gain must not be {self.gain}.")
        require(
            0 < self.highpass_hz < self.lowpass_hz,
            f"Need 0 < highpass_hz < lowpass_hz, got {self.highpass_hz} and {self.lowpass_hz}.",
        )
        require(0 <= self.noise_uv < np.inf, f"noise_uv must be 0 or more, got {self.noise_uv}.")
        require(len(self.ch_names) == 2, f"Give an EEG and an EOG name, got {self.ch_names}.")
        require(
            self.sfreq >= 1 and float(self.sfreq).is_integer(),
            f"sfreq must be a positive whole number, got {self.sfreq}.",
        )

    def record(self, signals: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
        """Filter and resample signals as this device would, and add its noise.

        Parameters
        ----------
        signals : ndarray, shape (n_times, 2)
            EEG and EOG at the scalp, in µV.
        sfreq : float
            Their rate in Hz.
        rng : numpy.random.Generator
            Draws the noise.

        Returns
        -------
        ndarray, shape (n_recorded, 2)
            In µV, at the device's rate.
        """
        n_in, n_out = len(signals), round(len(signals) * self.sfreq / sfreq)
        freqs = np.fft.rfftfreq(n_in, 1 / sfreq)
        response = freqs / np.hypot(freqs, self.highpass_hz)
        response /= np.hypot(1, (freqs / self.lowpass_hz) ** 2)
        spectrum = np.fft.rfft(signals.T) * (response * n_out / n_in).astype(np.float32)
        noise = self.noise_uv * rng.standard_normal((2, n_out), np.float32)
        return np.ascontiguousarray(self.gain * (np.fft.irfft(spectrum, n_out) + noise).T)


DEVICES = {
    "lab": Device(),
    "headband": Device(
        gain=0.5,
        highpass_hz=6.0,
        lowpass_hz=30.0,
        noise_uv=1.5,
        ch_names=("EEG Fp1-M2", "EOG E1-M2"),
        sfreq=128,
    ),
}
"""``headband`` loses most of the slow waves, which scaling a night does not put back."""
