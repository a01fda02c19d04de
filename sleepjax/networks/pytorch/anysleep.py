"""The names in dslaborg/AnySleep's checkpoints."""

from typing import Any

from sleepjax.networks.pytorch.entries import Entries, affine, norm

SFREQ, UNUSED = 128.0, ""
_HEAD = "segment_classifier.segment_classifier"


def encoder(net: Any) -> Entries:
    *levels, bottom = net.down
    for i, block in enumerate(levels):
        yield from _block(f"encoders.{i}.enc", 0, block)
    yield from _block("connector", 0, bottom)
    for i, merge in enumerate(net.merges):
        yield from affine(f"skip_connections.{i}.mlp.0", merge.hidden)
        yield from norm(f"skip_connections.{i}.mlp.1", merge.norm)
        yield from affine(f"skip_connections.{i}.mlp.3", merge.score)
    for j, (up, join) in enumerate(zip(net.up, net.join, strict=True)):
        yield from _block(f"decoders.{j}.dec1", 1, up)
        yield from _block(f"decoders.{j}.dec2", 0, join)
    yield from affine(f"{_HEAD}.0", net.mix, pointwise=True)


def rest(context: Any, classifier: Any) -> Entries:
    yield from affine(f"{_HEAD}.3", context.linear, pointwise=True)
    yield from affine(f"{_HEAD}.5", classifier.linear, pointwise=True)


def _block(sequence: str, index: int, block: Any) -> Entries:
    yield from affine(f"{sequence}.{index}", block.conv)
    yield from norm(f"{sequence}.{index + 2}", block.norm)
