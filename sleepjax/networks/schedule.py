"""How long and how fast to train. A network suggests one, and each phase of a method has one."""

from dataclasses import dataclass
from typing import Literal

from sleepjax.core.errors import require


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The batch, length, optimiser and stopping rule of one phase.

    Attributes
    ----------
    batch_size : int
        Windows a step, over all devices.
    steps : int or None
        Most updates in the phase. It ends at ``steps`` or ``passes``, whichever comes first.
    passes : float or None
        Most trips through the training data, which machine learning calls epochs. Give this,
        ``steps`` or both.
    optimizer : {"adam", "adamw", "amsgrad", "rmsprop"}
        Optax's algorithm of that name.
    learning_rate : float
        The peak rate, before any ``decay``.
    betas : tuple of float
        β₁ and β₂, the decay of Adam's two moments. RMSProp has no use for them.
    weight_decay : float
        Added to the gradient, as PyTorch's Adam does; decoupled for ``"adamw"``.
    clip_norm : float or None
        Largest global norm of the gradient.
    decay : {"constant", "cosine", "step"}
        The learning rate's course. ``"cosine"`` warms up over the first 5%, and falls to 0;
        ``"step"`` falls tenfold at ``decay_at``.
    decay_at : float
        The share of the phase, from 0 to 1, after which ``"step"`` lowers the rate.
    validate_every : int or None
        Steps between validations, of which the last step always has one. None has none.
    patience : int or None
        Early stopping: end after this many validations without improvement.
    keep : {"best", "last"}
        Which weights a phase that is validated hands on.
    pass_over : {"epochs", "windows"}
        A pass predicts each epoch once, or draws each of the windows that start one epoch apart.
        With ten predicted positions, the second is ten times as long.
    """

    batch_size: int = 32
    steps: int | None = None
    passes: float | None = None
    optimizer: Literal["adam", "adamw", "amsgrad", "rmsprop"] = "adam"
    learning_rate: float = 1e-3
    betas: tuple[float, float] = (0.9, 0.999)
    weight_decay: float = 0.0
    clip_norm: float | None = None
    decay: Literal["constant", "cosine", "step"] = "constant"
    decay_at: float = 0.5
    validate_every: int | None = None
    patience: int | None = None
    keep: Literal["best", "last"] = "best"
    pass_over: Literal["epochs", "windows"] = "epochs"

    def __post_init__(self) -> None:
        require(self.steps or self.passes, "A schedule needs steps or passes above 0.")
        for name in ("batch_size", "steps", "passes", "clip_norm", "validate_every", "patience"):
            value = getattr(self, name)
            require(value is None or value > 0, f"{name} must be above 0, got {value}.")
        for name in ("learning_rate", "weight_decay"):
            value = getattr(self, name)
            require(value >= 0, f"{name} must not be negative, got {value}.")
        require(all(0 <= b < 1 for b in self.betas), f"betas must lie in [0, 1), got {self.betas}.")
