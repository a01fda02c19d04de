"""Several models that stage together, and their folder: ``ensemble.json`` and a model in each."""

import hashlib
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.core.files import is_empty, local_folder, read_versioned, write_versioned
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.store import Store
from sleepjax.inference import limits
from sleepjax.inference.model import ENSEMBLE, TrainedModel, is_saved
from sleepjax.networks.architecture import Architecture

ENSEMBLE_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Models whose calibrated probabilities are averaged. It stands wherever one model does.

    Members of one architecture run as one compiled program.

    Attributes
    ----------
    members : tuple of TrainedModel
        They must have the same classes, and may be given as anything that stands for a model.
    """

    members: tuple[TrainedModel, ...]
    temperature = 1.0

    def __post_init__(self) -> None:
        from sleepjax.inference.given import as_model

        given = self.members if isinstance(self.members, Iterable) else [self.members]
        given = [given] if isinstance(given, str) else given
        members = tuple(member for model in given for member in members_of(as_model(model)))
        require(members, "An ensemble needs at least one model.")
        classes = sorted({member.spec.class_names for member in members})
        require(len(classes) == 1, f"An ensemble's models must share their classes, got {classes}.")
        object.__setattr__(self, "members", members)

    @property
    def architecture(self) -> Architecture:
        """The first member's network."""
        return self.members[0].architecture

    @property
    def spec(self) -> InputSpec:
        """The first member's input, and the classes of them all."""
        return self.members[0].spec

    @property
    def provenance(self) -> Mapping[str, Any]:
        """The first member's, with the people and the cohorts that any of them trained on."""
        every = [member.provenance for member in self.members]
        keys = ["subjects", "cohorts", *["nights"] * any("nights" in p for p in every)]
        known = {k: sorted({v for p in every for v in p.get(k, ())}) for k in keys}
        trained = all(p.get("classifier_trained", True) for p in every)
        return {**every[0], **known, "classifier_trained": trained}

    @property
    def personalization(self) -> Mapping[str, Any]:
        """The members', if they agree on one."""
        first = self.members[0].personalization
        return first if all(member.personalization == first for member in self.members) else {}

    def input_from(self, store: Store | str | Path) -> Store:
        """Convert a store to what the members read, or say why it does not fit one of them.

        Parameters
        ----------
        store : Store or path
            Waveforms or feature vectors.

        Returns
        -------
        Store
            As the members read it, or as it is if they read it in different ways.
        """
        store = Store.open(store)
        if all(member.reads_like(self.members[0]) for member in self.members):
            return self.members[0].input_from(store)
        for member in self.members:
            member.input_from(store)
        return store

    def digest(self) -> str:
        """A short hash of all the weights."""
        return hashlib.sha256("".join(m.digest() for m in self.members).encode()).hexdigest()[:16]

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the ensemble as a folder with ``ensemble.json`` and a folder for each member.

        Parameters
        ----------
        path : path
            A new or empty folder.
        overwrite : bool
            Replace another ensemble there.
        """
        folder = local_folder(path)
        ours = [p for p in folder.glob("member-*") if p.name[7:].isdigit() and p.is_dir()]
        require(
            is_empty(folder) or (overwrite and (ours or (folder / ENSEMBLE).exists())),
            f"{folder} is not empty. Give a new folder, or overwrite=True to replace an ensemble.",
        )
        for i, member in enumerate(self.members):
            member.save(folder / f"member-{i}", overwrite=overwrite)
        digests = [member.digest() for member in self.members]
        write_versioned(folder / ENSEMBLE, "ensemble", ENSEMBLE_VERSION, {"members": digests})
        for spare in (p for p in ours if int(p.name[7:]) >= len(digests)):
            shutil.rmtree(spare)

    def __repr__(self) -> str:
        return f"<Ensemble of {describe(self)}>"


Model = TrainedModel | Ensemble


def read_model(path: str | Path) -> Model:
    """The model or the ensemble in a folder. A run without one model gives its folds."""
    path = Path(path)
    folds = [p for p in path.glob("fold-*/model") if p.parent.name[5:].isdigit()]
    if folds and not is_saved(path / "model"):
        return together(
            [read_model(p) for p in sorted(folds, key=lambda p: int(p.parent.name[5:]))]
        )
    if not (path / ENSEMBLE).exists():
        return TrainedModel.load(path)
    limits.require_size(path / ENSEMBLE, limits.DESCRIPTION_BYTES)
    digests = read_versioned(path / ENSEMBLE, "ensemble", ENSEMBLE_VERSION).get("members")
    require(isinstance(digests, list), f"{path / ENSEMBLE} is damaged: it lists no members.")
    count = len(digests or ())
    folders = [path / f"member-{i}" for i in range(min(count, limits.MEMBERS))]
    size = sum(file.stat().st_size for f in folders for file in f.glob("*") if file.is_file())
    require(
        count <= limits.MEMBERS and size <= limits.WEIGHTS_BYTES,
        f"{path / ENSEMBLE} lists {count:,} models of {size:,} bytes, and the limits are "
        f"{limits.MEMBERS} and {limits.WEIGHTS_BYTES:,}. Save an ensemble of fewer.",
    )
    members = [TrainedModel.load(folder) for folder in folders]
    require(
        [member.digest() for member in members] == digests,
        f"The models in {path} are not those that {ENSEMBLE} lists. Save the ensemble again.",
    )
    return Ensemble(tuple(members))


def members_of(model: Model) -> tuple[TrainedModel, ...]:
    require(
        isinstance(model, Model), f"Expected a model or an ensemble, got a {type(model).__name__}."
    )
    return model.members if isinstance(model, Ensemble) else (model,)


def together(models: Sequence[Model]) -> Model:
    """The only model, or else the ensemble of them all."""
    return models[0] if len(models) == 1 else Ensemble(tuple(models))  # type: ignore[arg-type]


def groups(
    members: Sequence[TrainedModel], alike: Callable[[TrainedModel, TrainedModel], bool]
) -> list[list[int]]:
    """The places of the members, with those that are ``alike`` together."""
    found: dict[int, list[int]] = {}
    for i, member in enumerate(members):
        found.setdefault(next((j for j in found if alike(members[j], member)), i), []).append(i)
    return list(found.values())


def average(logits: np.ndarray, members: Sequence[TrainedModel]) -> np.ndarray:
    """The log of the mean calibrated probability, from logits (n_epochs, members, classes)."""
    temperatures = np.array([[member.temperature] for member in members])
    return np.log(softmax(logits / temperatures).mean(1) + 1e-300).astype(np.float32)


def describe(model: Model) -> str:
    """Its networks, such as ``7 × robustsleepnet``."""
    names = [member.architecture.name for member in members_of(model)]
    counts = {name: names.count(name) for name in names}
    return " + ".join(f"{n} × {name}" if n > 1 else name for name, n in counts.items())
