"""What a method is: a frozen config, and the phases that it makes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Self

from flax import nnx
from jaxtyping import Array

from sleepjax.data.batches import Sampling
from sleepjax.inference.prediction import Read
from sleepjax.methods.state import Batches, Blueprint, Metrics, State
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.base import Network
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule

Role = Literal["train", "validation", "target", "labelled_target", "target_validation"]
"""The source's training and validation people; the target with its labels withheld; and, only
for a method that asks, the target's labelled training nights and validation people."""


@dataclass(frozen=True, kw_only=True)
class Stream(Sampling):
    """One of the batches that a phase needs at each step.

    Attributes
    ----------
    data : str
        Whom it is drawn from: the source's ``"train"`` or ``"validation"`` people; the
        ``"target"``, with its labels withheld; or the target's scored training nights
        (``"labelled_target"``) or validation people (``"target_validation"``).
    columns : mapping of str to function
        Values to compute for the whole set first, with the model that the phase starts from,
        in inference mode. Each arrives as ``batch[name]``, of shape (b, l, ...).
    encoded : bool
        Run the frozen encoder once, and deliver ``batch["maps/<i>"]`` in place of ``x``.
    paces : bool
        Whether it counts towards a pass, which ends with the shortest stream that does.
    mix_of : str or None
        Draw the stages in the estimated class proportions of these people, named as in ``data``.
        Their labels are not read.
    copied : bool
        Give every device the whole batch, which is too small to be worth splitting.
    """

    data: Role = "train"
    columns: Mapping[str, Read] = field(default_factory=dict)
    encoded: bool = False
    paces: bool = True
    mix_of: Role | None = None
    copied: bool = False


@dataclass(frozen=True, kw_only=True)
class LossValidation:
    """Validate by the mean of a loss over a fixed pass of some streams. Lower is better.

    Attributes
    ----------
    streams : mapping of str to Stream
        The batches that ``loss`` reads, by name. They are usually of validation people.
    loss : function
        ``(state, batches) -> scalar``, in inference mode.
    """

    streams: Mapping[str, Stream]
    loss: Callable[[State, Batches], Array]


@dataclass(frozen=True, kw_only=True)
class ScoreValidation:
    """Validate by predicting whole scored nights.

    Attributes
    ----------
    data : {"validation", "target_validation"}
        Whose nights: the source's validation people, or the target's.
    score : {"cross_entropy", "accuracy", "macro_f1"}
        What chooses the best weights, and drives early stopping.
    """

    data: Role = "validation"
    score: Literal["cross_entropy", "accuracy", "macro_f1"] = "cross_entropy"


@dataclass(frozen=True, kw_only=True, eq=False)
class Phase:
    """Pure functions for the loop to run, and what they need.

    Attributes
    ----------
    name : str
        What the log and the progress call it.
    schedule : Schedule
        Its length, and its rules for validation and early stopping.
    streams : mapping of str to Stream
        The batches that each step is given, under these names.
    init : function
        Sets ``optimizer`` and ``extra``. It is given the previous phase's last state with a new
        ``step``, ``total`` and ``seed``, so it may keep them instead.
    step : function
        ``(state, batches) -> (state, metrics)``. Phases that share one compile it once.
    validation : LossValidation or ScoreValidation or None
        How its best weights are chosen. With None, the last are kept.
    finish : function or None
        A last change to the state, such as putting a teacher in the student's place.
    pretraining : bool
        The phase only makes a source model, and is skipped when the user gives one.
    """

    name: str
    schedule: Schedule
    streams: Mapping[str, Stream]
    init: Callable[[State], State]
    step: Callable[[State, Batches], tuple[State, Metrics]]
    validation: LossValidation | ScoreValidation | None = None
    finish: Callable[[State], State] | None = None
    pretraining: bool = False

    @property
    def roles(self) -> set[Role]:
        """Every set of people that the phase reads."""
        roles = {role for s in self.streams.values() for role in (s.data, s.mix_of) if role}
        if isinstance(self.validation, LossValidation):
            return roles | {stream.data for stream in self.validation.streams.values()}
        return roles | {self.validation.data} if self.validation else roles


@dataclass(frozen=True, kw_only=True)
class Method:
    """Subclass this, and add the subclass to ``METHODS`` to give it a name.

    A method holds no loop, file or device code, and never asks which network it has.
    """

    family: ClassVar[Literal["generalize", "adapt", "personalize"]] = "generalize"

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        """The method's config at a preset.

        Parameters
        ----------
        name : {"paper", "small"}
            The published settings, or those for a laptop.
        schedule : Schedule
            How the network suggests being trained at that preset.

        Returns
        -------
        Method
            An instance of this class.
        """
        return cls()

    def addons(self) -> tuple[Addon, ...]:
        """Changes to the network that prediction needs, and that are saved with it."""
        return ()

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        """Modules that only training needs, such as a projection head.

        Parameters
        ----------
        network : Network
            The network that they will read, to be asked for its sizes.
        rng : numpy.random.Generator
            Draws their initial weights.

        Returns
        -------
        mapping of str to flax.nnx.Module
            A loss finds each as ``model.heads[name]``.
        """
        return {}

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        """What the loop should run. Raise ``InputError`` to refuse a network, with the reason.

        Parameters
        ----------
        blueprint : Blueprint
            The structure of the network and the heads.

        Returns
        -------
        sequence of Phase
            In the order in which they run.
        """
        raise NotImplementedError

    def target_nights(self) -> tuple[str, ...]:
        """Nights of the role ``labelled_target``; empty for all the target's training nights."""
        return ()

    def personalization(self) -> str | None:
        """The name of a personalising method that its models carry, for each new person."""
        return None

    def describe(self, state: State) -> str:
        """What the method did, for methods that make a choice.

        Parameters
        ----------
        state : State
            The state after its last phase.

        Returns
        -------
        str
            A note for the user, which is empty by default.
        """
        return ""
