"""Where each of a layer's arrays lies in a PyTorch state dict."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from flax import nnx


class Entry(NamedTuple):
    """An array of ours and its PyTorch ``name``. Its axes there are ours reversed.

    ``pointwise`` marks a dense kernel that PyTorch holds as a convolution of size 1. ``part``
    indexes the part of our array that it fills.
    """

    name: str
    variable: nnx.Variable
    pointwise: bool = False
    part: Any = ...


Entries = Iterator[Entry]


def affine(name: str, layer: Any, *, pointwise: bool = False) -> Entries:
    """A convolution or a linear layer."""
    yield Entry(f"{name}.weight", layer.kernel, pointwise)
    if layer.bias is not None:
        yield Entry(f"{name}.bias", layer.bias)


def norm(name: str, layer: Any) -> Entries:
    """A batch norm or a layer norm."""
    yield Entry(f"{name}.weight", layer.scale)
    yield Entry(f"{name}.bias", layer.bias)
    if hasattr(layer, "mean"):
        yield Entry(f"{name}.running_mean", layer.mean)
        yield Entry(f"{name}.running_var", layer.var)


def conv_norm(sequence: str, index: int, block: Any) -> Entries:
    """A block whose convolution is item ``index`` of a ``Sequential``, and its norm the next."""
    yield from affine(f"{sequence}.{index}", block.conv)
    yield from norm(f"{sequence}.{index + 1}", block.norm)
