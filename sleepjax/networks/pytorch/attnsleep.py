"""The names of emadeldeen24/AttnSleep."""

from typing import Any

from sleepjax.networks.pytorch.entries import Entries, Entry, affine, conv_norm, norm

UNUSED = r"tce\.layers\.\d+\.(self_attn\.convs\.0|sublayer_output\.0)\..*"


def encoder(cnn: Any) -> Entries:
    for number, branch in enumerate(cnn.branches, 1):
        for index, block in zip((0, 5, 8), branch.blocks, strict=True):
            yield from conv_norm(f"mrcnn.features{number}", index, block)
    for number, block in enumerate(cnn.body.blocks, 1):
        yield from affine(f"mrcnn.AFR.0.conv{number}", block.conv)
        yield from norm(f"mrcnn.AFR.0.bn{number}", block.norm)
    yield from affine("mrcnn.AFR.0.se.fc.0", cnn.squeeze)
    yield from affine("mrcnn.AFR.0.se.fc.2", cnn.excite)
    yield from conv_norm("mrcnn.AFR.0.downsample", 0, cnn.shortcut)


def rest(context: Any, classifier: Any) -> Entries:
    for number, layer in enumerate(context.layers):
        name = f"tce.layers.{number}"
        yield from affine(f"{name}.conv", layer.query)
        yield from affine(f"{name}.self_attn.convs.1", layer.key)
        yield from affine(f"{name}.self_attn.convs.2", layer.value)
        yield from affine(f"{name}.self_attn.linear", layer.merge)
        yield from affine(f"{name}.feed_forward.w_1", layer.expand)
        yield from affine(f"{name}.feed_forward.w_2", layer.contract)
        yield from _norm(f"{name}.sublayer_output.1.norm", layer.norm)
    yield from _norm("tce.norm", context.norm)
    yield from affine("fc", classifier.linear)


def _norm(name: str, layer: Any) -> Entries:
    yield Entry(f"{name}.a_2", layer.scale)
    yield Entry(f"{name}.b_2", layer.bias)
