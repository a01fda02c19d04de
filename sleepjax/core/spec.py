"""What one epoch looks like, to a store and to a network."""

from dataclasses import dataclass

from sleepjax.core.errors import require
from sleepjax.core.stages import EPOCH_S, STAGE_NAMES


@dataclass(frozen=True, kw_only=True)
class InputSpec:
    """Waveforms (``sfreq`` and ``ch_names``) or feature vectors (``feature_names``).

    Attributes
    ----------
    sfreq : float
        The waveforms' sampling rate in Hz; 0 for feature vectors.
    ch_names : tuple of str
        The label of each channel of the waveforms.
    feature_names : tuple of str
        The name of each column of the feature vectors; empty for waveforms.
    class_names : tuple of str
        What the labels 0, 1, ... stand for: the five stages, merged ones, or others.
    normalized : bool
        Whether waveforms were scaled to about unit size. If not, they are in µV.
    """

    sfreq: float = 0.0
    ch_names: tuple[str, ...] = ()
    feature_names: tuple[str, ...] = ()
    class_names: tuple[str, ...] = STAGE_NAMES
    normalized: bool = True

    def __post_init__(self) -> None:
        require(
            bool(self.feature_names) != bool(self.ch_names and self.sfreq > 0),
            "An input is either waveforms, with sfreq and ch_names, or has feature_names.",
        )
        require(len(self.class_names) > 1, "An input needs at least two class_names.")

    @property
    def is_waveform(self) -> bool:
        """Whether an epoch is samples, and not a feature vector."""
        return not self.feature_names

    @property
    def shape(self) -> tuple[int, ...]:
        """``(n_samples, n_channels)`` or ``(n_features,)``."""
        if self.is_waveform:
            return (round(self.sfreq * EPOCH_S), len(self.ch_names))
        return (len(self.feature_names),)

    @property
    def n_classes(self) -> int:
        """How many classes there are, not counting unscored."""
        return len(self.class_names)

    def __str__(self) -> str:
        if self.is_waveform:
            return f"waveforms of {', '.join(self.ch_names)} at {self.sfreq:g} Hz"
        return f"vectors of {len(self.feature_names)} features"
