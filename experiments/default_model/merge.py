"""Several ``features`` networks as one wider one, whose logits are the mean of theirs."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from sleepjax.core.config import override
from sleepjax.inference.model import TrainedModel

_EPSILON, _INPUT, _GRU = 1e-5, "encoder/input_norm", "context/gru"


def merge(models: Sequence[TrainedModel]) -> TrainedModel:
    """Each model's units lie side by side, with no weight between two models'."""
    first, count, each = models[0], len(models), [{**m.params, **m.stats} for m in models]
    config = first.architecture.config
    for own in each[1:]:
        _read_like(own, each[0])

    def joined(name: str, groups: int = 1, axis: int = -1) -> np.ndarray:
        """Along ``axis``, which holds ``groups`` equal parts, each part of every model in turn."""
        parts = zip(*(np.split(own[name], groups, axis) for own in each), strict=True)
        return np.concatenate([array for part in parts for array in part], axis)

    def diagonal(kernels: Sequence[np.ndarray], groups: int = 1) -> np.ndarray:
        parts = zip(*(np.split(kernel, groups, 1) for kernel in kernels), strict=True)
        return np.hstack([block_diag(*part) for part in parts])

    arrays = {name: each[0][name] if _INPUT in name else joined(name) for name in each[0]}
    for i in range(1, len(config.widths)):
        name = f"encoder/layers/{i}/kernel"
        arrays[name] = diagonal([own[name] for own in each])
    arrays[f"{_GRU}/input/kernel"] = diagonal([own[f"{_GRU}/input/kernel"] for own in each], 6)
    arrays[f"{_GRU}/input/bias"] = joined(f"{_GRU}/input/bias", 6)
    recurrent = [own[f"{_GRU}/recurrent"] for own in each]
    arrays[f"{_GRU}/recurrent"] = np.stack([diagonal([k[d] for k in recurrent], 3) for d in (0, 1)])

    # The classifier reads the embedding, then each direction's state.
    edges, shares = (
        np.cumsum([config.widths[-1], config.hidden]),
        [1 / count / m.temperature for m in models],
    )
    kernel, bias = (
        [share * own[f"classifier/linear/{name}"] for share, own in zip(shares, each, strict=True)]
        for name in ("kernel", "bias")
    )
    parts = zip(*(np.split(own, edges) for own in kernel), strict=True)
    arrays["classifier/linear/kernel"] = np.vstack([array for part in parts for array in part])
    arrays["classifier/linear/bias"] = np.sum(bias, 0)

    sizes = {"widths": [count * width for width in config.widths], "hidden": count * config.hidden}
    return dataclasses.replace(
        first,
        architecture=dataclasses.replace(first.architecture, config=override(config, sizes)),
        params={name: arrays[name].astype(np.float32) for name in first.params},
        stats={name: arrays[name].astype(np.float32) for name in first.stats},
        temperature=1.0,
    )


def _read_like(own: dict[str, np.ndarray], first: dict[str, np.ndarray]) -> None:
    """Change ``own``'s first layer so that it gives the same behind ``first``'s input norm."""
    mine, theirs = (
        a[f"{_INPUT}/scale"] / np.sqrt(a[f"{_INPUT}/var"] + _EPSILON) for a in (own, first)
    )
    kernel = own["encoder/layers/0/kernel"]
    shift = (mine * (first[f"{_INPUT}/mean"] - own[f"{_INPUT}/mean"])) @ kernel
    own["encoder/layers/0/kernel"] = kernel * (mine / theirs)[:, None]
    own["encoder/norms/0/mean"] = own["encoder/norms/0/mean"] - shift
