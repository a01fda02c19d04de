"""Checking a PyTorch state dict and copying it into a network."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from sleepjax.core.errors import InputError, require, warn
from sleepjax.networks.adast import Adast
from sleepjax.networks.anysleep import AnySleep
from sleepjax.networks.attnsleep import AttnSleep
from sleepjax.networks.base import Network
from sleepjax.networks.pytorch import adast, anysleep, attnsleep, robustsleepnet, sleepyco
from sleepjax.networks.pytorch.containers import read_state_dict
from sleepjax.networks.pytorch.entries import Entry
from sleepjax.networks.robustsleepnet import RobustSleepNet
from sleepjax.networks.sleepyco import SleePyCo
from sleepjax.networks.waveform import PAPER_SFREQ

_NAMES: dict[type, Any] = {
    SleePyCo: sleepyco,
    Adast: adast,
    AttnSleep: attnsleep,
    RobustSleepNet: robustsleepnet,
    AnySleep: anysleep,
}


def import_weights(
    network: Network, state_dict: Mapping[str, Any] | str | Path, *, encoder_only: bool = False
) -> Network:
    """Copy the authors' PyTorch weights into ``network``, and return it.

    Nothing is changed unless every array fits. Weights that find no place raise a warning,
    except those that the authors' code holds but does not predict with.

    Parameters
    ----------
    network : Network
        ``sleepyco``, ``adast`` or ``attnsleep`` at 100 Hz, ``robustsleepnet`` at 60 Hz or
        ``anysleep`` at 128 Hz; normally at preset ``paper``.
    state_dict : mapping or path
        PyTorch's names, with or without ``module.``, to tensors or arrays in its layout; or a
        file of them, which :func:`read_state_dict` reads without PyTorch.
    encoder_only : bool
        Leave the context and the classifier alone, as after SleePyCo's first stage.

    Examples
    --------
    >>> spec = sj.core.InputSpec(sfreq=100, ch_names=("Fpz-Cz",), normalized=False)
    >>> network = sj.networks.Architecture.named("adast", spec).build()
    >>> network = sj.networks.import_weights(network, "authors-weights.pth")  # doctest: +SKIP
    """
    kind = type(getattr(network, "config", network))
    require(
        isinstance(network, Network) and kind in _NAMES,
        "Weights can be imported into a built sleepyco, adast, attnsleep, robustsleepnet or "
        f"anysleep, not {kind.__name__}.",
    )
    state_dict = read_state_dict(state_dict) if isinstance(state_dict, str | Path) else state_dict
    require(
        isinstance(state_dict, Mapping),
        f"Expected a mapping of names to weights, got {type(state_dict).__name__}. "
        "Give one, or the path of a checkpoint.",
    )
    names = _NAMES[kind]
    sfreq = getattr(names, "SFREQ", PAPER_SFREQ)
    require(
        network.spec.sfreq == sfreq,
        f"The authors' models read {sfreq:g} Hz, but this network reads {network.spec}. "
        f"Build it with sfreq={sfreq:g}.",
    )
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
        whole = np.array(entry.variable.get_value())
        whole[entry.part] = array
        entry.variable.set_value(jax.device_put(whole))
    return network


def _convert(entry: Entry, value: Any) -> np.ndarray:
    if hasattr(value, "detach"):
        value = value.detach().cpu().float().numpy()
    try:
        array = np.array(value, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"{entry.name} is not an array of numbers: {error}.") from error
    ours = np.empty(entry.variable.shape, bool)[entry.part].shape
    shape = ours[::-1] + (1,) * entry.pointwise
    require(
        array.shape == shape,
        f"{entry.name} has shape {array.shape}, but the network needs {shape}. "
        "Build it with the preset, channels and classes that the weights were trained with.",
    )
    require(np.isfinite(array).all(), f"{entry.name} is not finite. Use an earlier checkpoint.")
    return array.T.reshape(ours)


def _some(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
