"""MSMS: multi-scale contrastive learning that drives subject information out of the embedding."""

import dataclasses
from dataclasses import dataclass
from typing import Literal, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sleepjax.core.errors import require
from sleepjax.losses.stein import stein_entropy
from sleepjax.methods.base import Stream
from sleepjax.methods.generalize.supcon import SupCon
from sleepjax.methods.state import Metrics
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class MSMS(SupCon):
    """At each depth, minimise contrast + α(λ₁ − 1)·H(z) − αλ₁·H(z | subject) (Eqs. 11 and 56).

    The entropies' gradients come from Stein's score estimate. The paper shuffles epochs freely;
    we draw the same number from each of ``subjects`` people, so that the estimate is a batch of
    small solves of one shape.

    This is ``msms``: multi-scale minimal sufficient representation learning.

    Attributes
    ----------
    alpha : float
        α, the weight of the entropy terms. 0 turns them off.
    lambda1 : float
        λ₁ of Eq. 56. At 1, H(z) drops out.
    contrastive : bool
        Whether the contrastive term is on.
    subjects : int
        Domains in a batch: people, or cohorts where the source has several. With fewer in the
        training set, some come twice.
    over_subjects : {"sum", "mean"}
        How the people's entropies combine; the paper sums.
    ridge : float
        η of the Stein estimate, which is added to the diagonal of its kernel matrix.
    """

    levels: tuple[int, ...] = (-2, -1)
    denominator: Literal["all", "negatives"] = "negatives"
    alpha: float = 1e-3
    lambda1: float = 1.0
    contrastive: bool = True
    subjects: int = 16
    over_subjects: Literal["sum", "mean"] = "sum"
    ridge: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.contrastive or self.alpha, "With contrastive off and alpha 0, no loss is left."
        )
        require(self.ridge > 0, f"ridge must be above 0, got {self.ridge}.")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        method = super().preset(name, schedule)
        # With fewer people and views, the paper's α would give the Stein term a tenth of the
        # share of the gradient that it has at the paper's size.
        return dataclasses.replace(method, subjects=8, alpha=0.01) if name == "small" else method

    def stream(self) -> Stream:
        return Stream(batch_size=self.encoder.batch_size, balance="subjects", groups=self.subjects)

    def objective(
        self, z: Float[Array, "views d"], y: Int[Array, " views"]
    ) -> tuple[Array, Metrics]:
        terms = {"contrastive": self.contrast(z, y)}
        loss = terms["contrastive"] if self.contrastive else jnp.zeros(())
        if self.alpha:
            each = stein_entropy(z.reshape(self.subjects, -1, z.shape[-1]), self.ridge)
            terms["stein"] = each.sum() if self.over_subjects == "sum" else each.mean()
            loss -= self.alpha * self.lambda1 * terms["stein"]
        if self.alpha and self.lambda1 != 1:
            loss += self.alpha * (self.lambda1 - 1) * stein_entropy(z, self.ridge)
        return loss, terms
