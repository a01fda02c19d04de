"""Checking a PyTorch state dict and copying it into a network."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from sleepjax.core.errors import InputError, require, warn
from sleepjax.networks.adast import Adast
from sleepjax.networks.attnsleep import AttnSleep
from sleepjax.networks.base import Network
from sleepjax.networks.pytorch import adast, attnsleep, sleepyco
from sleepjax.networks.pytorch.entries import Entry
from sleepjax.networks.sleepyco import SleePyCo
from sleepjax.networks.waveform import PAPER_SFREQ

_NAMES: dict[type, Any] = {SleePyCo: sleepyco, Adast: adast, AttnSleep: attnsleep}


def import_weights(
    network: Network, state_dict: Mapping[str, Any], *, encoder_only: bool = False
) -> Network:
    """Copy the authors' PyTorch weights into ``network``, and return it.

    Nothing is changed unless every array fits. Weights that find no place raise a warning,
    except those that the authors' code holds but does not predict with.

    Parameters
    ----------
    network : Network
        ``sleepyco``, ``adast`` or ``attnsleep`` at 100 Hz, normally at preset ``paper``.
    state_dict : mapping
        PyTorch's names, with or without ``module.``, to tensors or arrays in its layout.
    encoder_only : bool
        Leave the context and the classifier alone, as after SleePyCo's first stage.

    Examples
    --------
    >>> spec = InputSpec(sfreq=100, ch_names=("Fpz-Cz",), normalized=False)
    >>> network = Architecture.named("sleepyco", spec).build()
    >>> import_weights(network, torch.load("fold-01.pth", "cpu", weights_only=True))
    """
    kind = type(getattr(network, "config", network))
    require(
        isinstance(network, Network) and kind in _NAMES,
        f"Weights can be imported into a built sleepyco, adast or attnsleep, not {kind.__name__}.",
    )
    require(
        isinstance(state_dict, Mapping),
        f"Expected a mapping of names to weights, got {type(state_dict).__name__}. "
        "Read a checkpoint with torch.load(path, 'cpu', weights_only=True).",
    )
    require(
        network.spec.sfreq == PAPER_SFREQ,
        f"The authors' models read 100 Hz, but this network reads {network.spec}. "
        "Build it with sfreq=100.",
    )
    names = _NAMES[kind]
    entries = list(names.encoder(network.encoder))
    try:
        entries += [] if encoder_only else names.rest(network.context, network.classifier)
    except AttributeError as error:
        raise InputError(
            "An add-on or an option has changed this network's context or classifier from the "
            "authors'. Build it at preset 'paper', or pass encoder_only=True."
        ) from error
    given = {re.sub(r"(^|(?<=\.))module\.", "", str(k)): value for k, value in state_dict.items()}
    missing = [entry.name for entry in entries if entry.name not in given]
    require(
        not missing,
        f"The state dict lacks {_some(missing)}. It has {_some(given) or 'no entries'}. "
        f"Pass the weights of the authors' {kind.__name__} themselves, not a dict around them.",
    )
    arrays = [_convert(entry, given.pop(entry.name)) for entry in entries]
    unused = re.compile(rf"{names.UNUSED}|.*\.num_batches_tracked")
    if not encoder_only and (left := [name for name in given if not unused.fullmatch(name)]):
        warn(f"The network has no place for {_some(left)}. Check that its options fit the weights.")
    for entry, array in zip(entries, arrays, strict=True):
        entry.variable.set_value(jax.device_put(array))
    return network


def _convert(entry: Entry, value: Any) -> np.ndarray:
    if hasattr(value, "detach"):
        value = value.detach().cpu().float().numpy()
    try:
        array = np.array(value, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"{entry.name} is not an array of numbers: {error}.") from error
    shape = entry.variable.shape[::-1] + (1,) * entry.pointwise
    require(
        array.shape == shape,
        f"{entry.name} has shape {array.shape}, but the network needs {shape}. "
        "Build it with the preset, channels and classes that the weights were trained with.",
    )
    require(np.isfinite(array).all(), f"{entry.name} is not finite. Use an earlier checkpoint.")
    return array.T.reshape(entry.variable.shape)


def _some(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
