"""A trained model, and its folder: ``model.json`` and ``weights.safetensors``."""

import dataclasses
import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import safetensors.numpy

from sleepjax.core import InputError, InputSpec
from sleepjax.core.config import differences, to_dict
from sleepjax.core.errors import require, warn
from sleepjax.core.files import PARTIAL, atomic, local_folder, read_versioned, write_versioned
from sleepjax.data.front_end import as_input, model_preprocess, preprocess_again
from sleepjax.data.store import Store
from sleepjax.inference import limits
from sleepjax.inference.suffixes import promised_format
from sleepjax.networks.addons.align import Align
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.base import Network
from sleepjax.networks.variables import Skeleton, split

MODEL_VERSION = 1
_DESCRIPTION, _WEIGHTS = "model.json", "weights.safetensors"
ENSEMBLE = "ensemble.json"
_GROUPS = ("params", "stats", "reference")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrainedModel:
    """A network's weights, and all else that predicting with them takes.

    Attributes
    ----------
    architecture : Architecture
        The network's name and options, and the input that it reads.
    params, stats : mapping of str to ndarray
        Trained weights and running statistics, by their path in the network.
    reference : mapping of str to ndarray
        Summaries of the training cohort, against which a new night can be adapted.
    preprocessing : mapping
        How the training recordings were filtered, resampled and scaled.
    temperature : float
        Divides the logits to calibrate the probabilities.
    provenance : mapping
        How the model was made, for people to read.
    personalization : mapping
        The test-time adaptation that suits the model, which commands apply unless told otherwise:
        a method's ``name``, and under ``config`` any changes to it. Empty for none.
    """

    architecture: Architecture
    params: Mapping[str, np.ndarray]
    stats: Mapping[str, np.ndarray]
    reference: Mapping[str, np.ndarray] = field(default_factory=dict)
    preprocessing: Mapping[str, Any] = field(default_factory=dict)
    temperature: float = 1.0
    provenance: Mapping[str, Any] = field(default_factory=dict)
    personalization: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_network(
        cls, architecture: Architecture, network: Network, **fields: Any
    ) -> "TrainedModel":
        """Take the weights of a network that you trained yourself.

        Parameters
        ----------
        architecture : Architecture
            What built ``network``.
        network : Network
            The Flax module. Its weights and running statistics are copied.
        **fields
            Any other attribute, such as ``preprocessing`` or ``temperature``.

        Returns
        -------
        TrainedModel
            Ready to save and to predict with.
        """
        params, stats = jax.tree.map(np.array, jax.device_get(split(network)))
        return cls(architecture=architecture, params=params, stats=stats, **fields)

    @classmethod
    def fresh(cls, architecture: Architecture, seed: int = 0) -> "TrainedModel":
        """Make an untrained model.

        Parameters
        ----------
        architecture : Architecture
            The network to build.
        seed : int
            Seeds its initial weights.

        Returns
        -------
        TrainedModel
            With random weights.
        """
        return cls.from_network(architecture, architecture.build(seed))

    @property
    def spec(self) -> InputSpec:
        """The input that the network reads, and its classes."""
        return self.architecture.spec

    def network(self) -> Network:
        """A Flax module holding a copy of the weights."""
        arrays = jax.device_put((dict(self.params), dict(self.stats)))
        return skeleton(self.architecture).bind(*arrays)

    def with_architecture(self, architecture: Architecture) -> "TrainedModel":
        """Keep the weights under options that change no shape, such as the precision.

        Parameters
        ----------
        architecture : Architecture
            This model's, with those options changed.

        Returns
        -------
        TrainedModel
            A copy that shares the weights.
        """
        model = dataclasses.replace(self, architecture=architecture)
        try:
            model._check()
        except InputError as error:
            raise InputError(f"The model cannot take these options: {error}") from error
        return model

    @property
    def takes_any_channels(self) -> bool:
        """Whether it reads any number of channels, as it does not once each has its own filter."""
        return self.architecture.config.any_channels and Align() not in self.architecture.addons

    def for_channels(self, ch_names: Sequence[str]) -> "TrainedModel":
        """Describe the same weights as reading other channels.

        Parameters
        ----------
        ch_names : sequence of str
            The labels of the channels that it will be given.

        Returns
        -------
        TrainedModel
            A copy if the network takes any channels, and otherwise this model.
        """
        if not self.takes_any_channels or not ch_names or tuple(ch_names) == self.spec.ch_names:
            return self
        spec = dataclasses.replace(self.spec, ch_names=tuple(ch_names))
        reference = self.reference if len(ch_names) == len(self.spec.ch_names) else {}
        architecture = dataclasses.replace(self.architecture, spec=spec)
        return dataclasses.replace(self, architecture=architecture, reference=reference)

    def reads_like(self, other: "TrainedModel") -> bool:
        """Tell whether two models can share their input.

        Parameters
        ----------
        other : TrainedModel
            The model to compare with.

        Returns
        -------
        bool
            Whether they take the same channels, preprocessing and features from any recording.
        """
        mine, theirs = (
            (m.spec, m.takes_any_channels, dict(m.preprocessing)) for m in (self, other)
        )
        return mine == theirs

    def input_from(self, store: Store | str | Path) -> Store:
        """Convert a store to what the network reads, or say why it does not fit.

        Its features are computed if need be. For a network that takes any channels, its waveforms
        are brought to the model's rate and scale.

        Parameters
        ----------
        store : Store or path
            Waveforms or feature vectors.

        Returns
        -------
        Store
            The same rows and labels; ``store`` itself if nothing had to be computed.
        """
        store = self._converted(Store.open(store))
        require_fit(self.for_channels(store.spec.ch_names).spec, store.spec, store.name)
        return store

    def _converted(self, store: Store) -> Store:
        found, spec = store.spec, self.spec
        differs = (found.sfreq, found.normalized) != (spec.sfreq, spec.normalized)
        if (
            differs
            and found.is_waveform
            and spec.normalized
            and self.architecture.config.any_channels
        ):
            return preprocess_again(store, model_preprocess(spec, self.preprocessing))
        return as_input(spec, store, self.preprocessing)

    def digest(self) -> str:
        """A short hash of the weights."""
        return _digest(self._serialize())

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the model as a folder with ``model.json`` and ``weights.safetensors``.

        Parameters
        ----------
        path : path
            A new or empty folder.
        overwrite : bool
            Replace another model there.
        """
        folder = local_folder(path)
        if other := promised_format(folder):
            warn(f"{folder} will be a folder with {_DESCRIPTION} and {_WEIGHTS}, and not {other}.")
        require(not folder.is_file(), f"{folder} is a file. Give a new or empty folder.")
        found = {p.name for p in folder.glob("*") if not p.name.endswith(PARTIAL)}
        require(
            not found or (overwrite and bool(found & {_DESCRIPTION, _WEIGHTS})),
            f"{folder} is not empty. Give a new folder, or overwrite=True to replace a model.",
        )
        folder.mkdir(parents=True, exist_ok=True)
        weights = self._serialize()
        with atomic(folder / _WEIGHTS) as scratch:
            scratch.write_bytes(weights)
            description = {
                "network": self.architecture.to_dict(),
                "preprocessing": self.preprocessing,
                "temperature": self.temperature,
                "provenance": self.provenance,
                "personalization": self.personalization,
                "digest": _digest(weights),
            }
            write_versioned(folder / _DESCRIPTION, "model", MODEL_VERSION, to_dict(description))

    @classmethod
    def load(cls, path: Any) -> "TrainedModel":
        """Read a model's folder, or a run's that has one model.

        Only the two files in the folder are read, and nothing in them is run or unpickled. A
        description that does not fit the weights, or that exceeds a limit, is refused.

        Parameters
        ----------
        path : path, str, TrainedModel, Run or Stager
            The folder, or anything else that stands for one model and not for an ensemble.

        Returns
        -------
        TrainedModel
            With its weights on the host.
        """
        from sleepjax.inference.given import is_name, one_model

        if not isinstance(path, str | os.PathLike) or is_name(path):
            return one_model(path, "That is an ensemble. Use sleepjax.pretrained.load_model.")
        folder = _model_folder(Path(path))
        file = _own_file(folder, _DESCRIPTION, limits.DESCRIPTION_BYTES)
        description = read_versioned(file, "model", MODEL_VERSION)
        try:
            weights = _own_file(folder, _WEIGHTS, limits.WEIGHTS_BYTES).read_bytes()
            header = int.from_bytes(weights[:8], "little")
            require(_digest(weights) == description["digest"], f"{_WEIGHTS} has been changed")
            require(
                header <= limits.HEADER_BYTES,
                f"{_WEIGHTS} has a header of {header:,} bytes, and the limit is "
                f"{limits.HEADER_BYTES:,}.",
            )
            groups: dict[str, Any] = {group: {} for group in _GROUPS}
            for name, array in safetensors.numpy.load(weights).items():
                group, _, rest = name.partition("/")
                groups[group][rest] = array
            model = cls(
                architecture=limits.read_architecture(description["network"]),
                preprocessing=dict(description["preprocessing"]),
                temperature=float(description["temperature"]),
                provenance=dict(description["provenance"]),
                personalization=dict(description.get("personalization", {})),
                **groups,
            )
            records = model.preprocessing, model.personalization, model.provenance
            limits.check_records(model.architecture, *records)
            model._check()
        except Exception as error:  # The folder is foreign input, and may be wrong in any way.
            cause = error if isinstance(error, InputError | OSError) else repr(error)
            raise InputError(
                f"The model in {folder} cannot be loaded: {str(cause).rstrip('.')}. Restore its "
                f"{_DESCRIPTION} and {_WEIGHTS} from a copy."
            ) from error
        return model

    def _check(self) -> None:
        found = {name: array.shape for name, array in {**self.params, **self.stats}.items()}
        stored = sum(map(math.prod, found.values()))
        wrong = differences(limits.weight_shapes(self.architecture, stored), found)
        require(not wrong, f"its weights do not fit its network ({'; '.join(wrong[:3])}).")
        carried = {"name": "none", "config": {}, **self.personalization}
        require(
            len(carried) == 2
            and isinstance(carried["name"], str)
            and isinstance(carried["config"], Mapping),
            f"its personalization is {dict(self.personalization)}, not a name and a config.",
        )
        require(0 < self.temperature < np.inf, f"its temperature is {self.temperature}.")

    def _serialize(self) -> bytes:
        return safetensors.numpy.save(
            {
                f"{group}/{name}": np.array(array, order="C")
                for group in _GROUPS
                for name, array in getattr(self, group).items()
            }
        )

    def __repr__(self) -> str:
        return f"<TrainedModel {self.architecture.name}; {self.spec}>"


@lru_cache(16)
def skeleton(architecture: Architecture) -> Skeleton[Network]:
    """The structure of a network, built once."""
    return Skeleton(architecture.build())


def require_fit(expected: InputSpec, found: InputSpec, what: str) -> None:
    """Refuse data that a network built for ``expected`` cannot read. Channel names may differ."""
    start = f"{what} holds {found}, but the network reads {expected}"
    require(expected.is_waveform == found.is_waveform, f"{start}.")
    require(expected.sfreq == found.sfreq, f"{start}. Prepare it with --sfreq {expected.sfreq:g}.")
    require(
        not found.is_waveform or len(expected.ch_names) == len(found.ch_names),
        f"{start}. Prepare it with {len(expected.ch_names)} --channel option(s).",
    )
    require(
        expected.feature_names == found.feature_names,
        f"{start}, named {', '.join(expected.feature_names)} in this order.",
    )
    require(
        expected.normalized == found.normalized,
        f"{start}, and only one of them is scaled night by night. Use the same --preprocess.",
    )
    require(
        expected.class_names == found.class_names,
        f"{what} has the classes {found.class_names}, but the network has {expected.class_names}.",
    )


def is_saved(folder: Path) -> bool:
    """Whether both files of a model are in ``folder``."""
    return all((folder / name).is_file() for name in (_DESCRIPTION, _WEIGHTS))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _model_folder(path: Path) -> Path:
    if (path / _DESCRIPTION).exists():
        return path
    require(
        not (path / ENSEMBLE).exists(),
        f"{path} is an ensemble. Name one of its models, such as {path / 'member-0'}.",
    )
    folds = [] if is_saved(path / "model") else sorted(path.glob("fold-*/model"))
    require(not folds, f"{path} has a model for each fold. Name one, such as {folds and folds[0]}.")
    inner = path / "model"
    return inner if inner.is_dir() and not inner.is_symlink() else path


def _own_file(folder: Path, name: str, limit: int) -> Path:
    file = folder / name
    require(
        file.resolve().parent == folder.resolve(),
        f"{file} is a link to a file outside its folder. Put a copy of the file there.",
    )
    limits.require_size(file, limit)
    return file
